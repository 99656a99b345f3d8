"""A file, a frame or a hosted table that is adapted again keeps its geometry, its open flags and its way back."""

import shutil

import geopandas
import psycopg
import pytest
import rasterio
import shapely

import pgsnakes
from pgsnakes._files.vector.read import read_layer
from pgsnakes._runs import placed
from pgsnakes._runs.verdicts import Verdict, combined
from tests.support.office import exact
from tests.support.streets import APART, misplaced
from tests.support.terrain import FORK, SRID, place

DOUBT = {"qa_status": "review", "qa_flags": "ambiguous"}


@pytest.fixture(scope="module")
def doubted(server, street_dtm):
    """An adapted frame with a flag on its first road, which the solver would not raise."""
    frame = pgsnakes.adapt(geopandas.GeoDataFrame(geometry=misplaced(FORK), crs=SRID), dtm=street_dtm)
    frame.loc[0, list(DOUBT)] = list(DOUBT.values())
    return frame


@pytest.fixture(scope="module")
def raised_dtm(street_dtm, tmp_path_factory):
    """Other lidar that shows the same roads."""
    shutil.copy(street_dtm, path := tmp_path_factory.mktemp("lidar") / "raised.tif")
    with rasterio.open(path, "r+") as file:
        file.write(file.read() + 1)
    return path


def test_a_frame_stays_as_it_is_on_a_copy_of_the_same_lidar(doubted, street_dtm, tmp_path):
    again = pgsnakes.adapt(doubted, dtm=shutil.copy(street_dtm, tmp_path), report=tmp_path / "again.html")
    assert again.to_wkb().equals(doubted.to_wkb())
    assert "ambiguous" in (tmp_path / "again.html").read_text()


def test_the_lidar_is_loaded_again_only_if_something_has_changed(doubted, street_dtm, raised_dtm, monkeypatch):
    counts, load = [], placed.load_survey

    def counting(*arguments, reach):
        counts.append(len(reach.groups[0][0]))
        return load(*arguments, reach=reach)

    monkeypatch.setattr(placed, "load_survey", counting)
    assert pgsnakes.adapt(doubted, dtm=street_dtm).to_wkb().equals(doubted.to_wkb())
    pgsnakes.adapt(doubted, dtm=raised_dtm)
    pgsnakes.adapt(doubted, dtm=street_dtm, search_radius=20)
    pgsnakes.adapt(doubted.set_geometry([*doubted.geometry[:2], misplaced(FORK)[2]], crs=SRID), dtm=street_dtm)
    assert counts == [1, 3, 3, 3]


def test_with_other_lidar_only_what_clearly_differs_moves_and_the_flag_stays(doubted, raised_dtm):
    frame = doubted.copy()
    frame.loc[3] = frame.loc[1]
    frame.loc[3, "geometry"] = misplaced([APART])[0]
    again = pgsnakes.adapt(frame.set_crs(SRID), dtm=raised_dtm)
    assert [new == old for new, old in zip(again.geometry, frame.geometry, strict=True)] == [True, True, True, False]
    assert again.loc[0, list(DOUBT)].to_dict() == DOUBT
    assert again.qa_shift[0] == doubted.qa_shift[0]


def test_a_file_keeps_the_places_of_its_flags(doubted, cli, street_dtm, tmp_path):
    doubted.to_file(source := tmp_path / "in.gpkg", layer="roads")
    stretches = [shapely.MultiLineString(misplaced([line])) for line in (FORK[0], "LINESTRING(90 61, 99 61)")]
    for suffix, stretch in zip(("lines", "proposals"), stretches, strict=True):
        flag = {"feature_id": [1], "code": ["ambiguous"], "value": [2.5]}
        geopandas.GeoDataFrame(flag, geometry=[stretch], crs=SRID).to_file(source, layer=f"roads_qa_{suffix}")
    result = cli("adapt", source, "--dtm", street_dtm, "--output", output := tmp_path / "out.gpkg")
    assert "Moved 0 of 3 features: 2 ok, 1 review" in result.stdout, result.stderr
    for suffix, stretch in zip(("lines", "proposals"), stretches, strict=True):
        flags = geopandas.read_file(output, layer=f"roads_qa_{suffix}")
        assert flags[["feature_id", "code", "value", "geometry"]].values.tolist() == [[1, "ambiguous", 2.5, stretch]]


FINE = Verdict("ok", (), 0.9, 0.2)


@pytest.mark.parametrize(
    ("earlier", "new", "expected"),
    [
        (Verdict("review", ("detour",), 0.5, 20), FINE, Verdict("review", ("detour",), 0.5, 20)),
        (Verdict("review", ("no_lidar",), 0.5, 3), FINE, Verdict("ok", (), 0.9, 3)),
        (Verdict("not_found", ("no_evidence",), 0.1, 0), FINE, Verdict("ok", (), 0.9, 0)),
        (FINE, Verdict("no_data", ("no_lidar",), 0, 0), FINE),
    ],
    ids=["unreviewed move", "new tiles", "not moved", "other tiles"],
)
def test_what_new_lidar_settles(earlier, new, expected):
    assert combined(earlier, new, is_moved=False) == expected


def test_columns_that_only_look_like_those_of_a_run_are_kept(server, street_dtm):
    own = {"qa_status": ["ok", "rejected", "ok"], "qa_confidence": [77.0] * 3}
    frame = geopandas.GeoDataFrame(own | {"FType": [1, 1, 2]}, geometry=misplaced([*FORK[:2], APART]), crs=SRID)
    result = pgsnakes.adapt(frame, dtm=street_dtm, tunnel="FType = 2", flown="2021-03-15")
    assert [result[f"{name}_1"].tolist() for name in own] == list(own.values())
    assert result.qa_status[1] == "rejected"
    assert result.geometry[1:].tolist() == frame.geometry[1:].tolist()


@pytest.fixture
def write_back(plain_url, cli, street_dtm):
    def run(output, *more):
        return cli("adapt", "roads", "--from", plain_url, "--dtm", street_dtm, "--output", output, "--overwrite", *more)

    return run


def test_a_repeated_write_back_changes_nothing_and_keeps_the_way_back(host, plain_url, write_back, cli, tmp_path):
    before, first = exact(host), tmp_path / "first.gpkg"
    assert "Updated 4 rows" in write_back(first, "--write-back").stdout
    written = exact(host)
    result = geopandas.read_file(first, layer="roads", fid_as_index=True)
    result.loc[4, list(DOUBT)] = list(DOUBT.values())
    result.rename_axis("id").to_file(first, layer="roads", index=True, FID="id")

    (tmp_path / "later").mkdir()
    for output in (first, tmp_path / "later" / "second.gpkg"):
        assert "3 ok, 1 review" in write_back(output, "--write-back").stdout
        assert exact(host) == written
        assert read_layer(output, "roads").attributes["qa_flags"].to_pylist()[3] == "ambiguous"

    refusal = "only copy of the geometry"
    assert refusal in write_back(first).stderr
    assert refusal in cli("adapt", output, "--dtm", "none.tif", "--output", first, "--overwrite").stderr
    host.execute("CREATE TABLE written AS TABLE roads")
    host.execute("UPDATE roads SET geom = %s WHERE id = 4", [place(APART)])
    assert refusal in write_back(first, "--write-back").stderr
    host.execute("UPDATE roads r SET geom = w.geom FROM written w WHERE w.id = r.id")

    assert cli("restore", first, "--table", "roads", "--db", plain_url).stdout == "Restored 4 rows of roads.\n"
    assert exact(host) == before
    assert "Updated 4 rows" in write_back(first, "--write-back").stdout


def test_a_named_key_of_times_is_restored_from_any_session(host, plain_url, write_back, cli, tmp_path, monkeypatch):
    host.execute("""ALTER TABLE roads DROP CONSTRAINT roads_pkey, ADD at timestamptz;
                    UPDATE roads SET at = '2020-04-01 23:30Z'::timestamptz + id * interval '1.5 s'""")
    before, output = exact(host), tmp_path / "out.gpkg"
    with monkeypatch.context() as session:
        session.setenv("PGDATESTYLE", "German")
        session.setenv("PGTZ", "Asia/Kathmandu")
        assert "Updated 3 rows" in write_back(output, "--write-back", "--key", "at", "--alive", "id < 4").stdout
    assert "Restored 3" in cli("restore", output, "--table", "roads", "--db", plain_url, "--key", "at").stdout
    assert exact(host) == before


def test_a_wrong_expression_is_refused_before_the_lidar_is_read(doubted, tmp_path):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="cannot use the expression 'no_such_column'"):
        pgsnakes.adapt(doubted, dtm=tmp_path / "absent.tif", width="no_such_column")


def test_the_junction_with_another_frame_stays(server, street_dtm):
    lines = geopandas.GeoDataFrame(geometry=misplaced(FORK), crs=SRID)
    result = pgsnakes.adapt(lines[:2], dtm=street_dtm, joined_to=lines[2:])
    assert result.geometry[0].coords[-1] == result.geometry[1].coords[0] == lines.geometry[2].coords[0]
    assert result.geometry[0] != lines.geometry[0]
