"""What the classes of LAS points are taken for. All data is synthetic."""

import numpy as np
import pytest

from pgsnakes._common.errors import UserError
from tests.support.samples import error, level, scatter, stored, write_las

BOX, INNER = (0, 0, 60, 60), (2, 2, 58, 58)
BAND = (26, 0, 34, 60)


@pytest.fixture
def roles(load, tmp_path, capsys):
    """Loads points, and returns the role that the loader reports for each class."""

    def roles(points, point_format=1, **options):
        capsys.readouterr()
        load("replace", points=[write_las(tmp_path / "a.las", points, point_format=point_format)], **options)
        rows = [line.split() for line in capsys.readouterr().err.splitlines() if line[:7].strip().isdigit()]
        return {int(row[0]): row[2].rstrip(",") for row in rows}

    return roles


def ground():
    return scatter(BOX, level)


@pytest.mark.parametrize(("code", "point_format"), [(11, 1), (8, 6), (10, 1), (10, 6), (17, 1), (26, 1)])
def test_a_few_canopy_points_in_a_doubtful_class_make_no_spikes(roles, tx, code, point_format):
    canopy = scatter(BOX, level, seed=1)[:5].but(classification=code, z=118)
    assert roles(ground() + canopy, point_format) == {2: "ground", code: "other"}
    assert error(tx, INNER, level) < 0.01


def test_a_reserved_class_that_lies_on_the_ground_is_ground_but_for_its_strays(roles, tx):
    points = ground()
    points.classification[road := points.inside(*BAND)] = 11
    points.z[road] += 0.2
    stray = points[:1].but(x=10, y=10, z=118, classification=11)
    assert roles(points + stray)[11] == "ground"
    assert stored(tx, "dtm", [30, 10], [30, 10]) == pytest.approx([100.2, 100], abs=0.02)


@pytest.mark.parametrize("point_format", [1, 6])
def test_a_railway_embankment_is_terrain_and_a_wire_over_a_field_is_not(roles, tx, point_format):
    points = ground()
    points.classification[bed := points.inside(*BAND)] = 10
    points.z[bed] += 3
    wire = scatter((10, 0, 10.5, 60), level).but(classification=10, z=106)
    assert roles(points + wire, point_format)[10] == "ground"
    assert stored(tx, "dtm", [30, 10.2], 30) == pytest.approx([103, 100], abs=0.05)


@pytest.mark.parametrize(("deck", "beneath", "role"), [(17, 26, "ground"), (26, 9, "bridge")])
def test_class_26_is_ground_under_a_german_bridge_and_the_deck_of_a_dutch_one(roles, tx, deck, beneath, role):
    points = ground()
    points.classification[channel := points.inside(*BAND)] = beneath
    points.z[channel] -= 4
    assert roles(points + scatter((24, 24, 36, 36), level, seed=1).but(classification=deck))[26] == role
    assert error(tx, (27, 27, 33, 33), level) < 0.05


@pytest.mark.parametrize(
    ("code", "height", "options", "role"),
    [
        (65, 110, {}, "drop"),
        (49, 160, {}, "drop"),
        (49, 110, {}, "other"),
        (49, 110, {"drop_classes": [49]}, "drop"),
        (49, 160, {"classes": {49: "vegetation"}}, "vegetation"),
        (18, 110, {"classes": {18: "other"}}, "other"),
    ],
)
def test_noise_stays_out_of_the_surface(roles, tx, code, height, options, role):
    noise = scatter(BOX, level, 0.02, seed=1).but(classification=code, z=height)
    assert roles(ground() + noise, 6, **options)[code] == role
    [(highest,)] = tx.execute("SELECT (ST_SummaryStatsAgg(rast, 1, true)).max FROM s_dsm")
    assert highest == pytest.approx(100 if role == "drop" else height, abs=0.01)


def test_every_role_can_be_set_on_the_command_line(cli, db, db_url, tmp_path):
    points = ground().but(classification=40)
    for code, box, height in [(41, (5, 5, 20, 20), 8), (42, (5, 35, 20, 50), 9), (43, (40, 0, 50, 60), -1)]:
        points.classification[inside := points.inside(*box)] = code
        points.z[inside] += height
    points += scatter((38, 26, 52, 34), level).but(classification=2, z=102) + points[:9].but(classification=5, z=120)
    command = ["load-lidar", "s", "--db", db_url, "--points", write_las(tmp_path / "a.las", points), "--drop-class", 5]
    given = ["40=ground", "41=building", "42,44=Vegetation", "43=water", "2=bridge"]
    assert cli(*command, *(f"--class={text}" for text in given)).exit_code == 0
    found = [stored(db, *place) for place in (("buildings", 12, 12), ("trees", 12, 42), ("voids", 45, 10))]
    assert [*found, stored(db, "dtm", 45, 30)] == pytest.approx([1, 1, 1, 102], abs=0.05)
    for wrong, says in (("5=ground", "two roles"), ("3=tree", "no role"), ("ground", "--class 10=ground")):
        assert says in cli(*command, "--class", wrong).stderr


def test_a_class_beyond_the_range_is_refused(load):
    with pytest.raises(UserError, match="256 is not a LAS class"):
        load(drop_classes=np.arange(255, 257))
