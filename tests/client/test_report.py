"""`pgsnakes report`, read as a parser and a picture decoder see it."""

import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

from pgsnakes._common.errors import UserError
from pgsnakes._review.report.page import render
from pgsnakes._review.report.terrain import Terrain
from pgsnakes._review.report.windows import Window
from tests.support.office import staged_run
from tests.support.terrain import (
    EAST,
    FORK,
    NORTH,
    SRID,
    adapt,
    add_terrain,
    heights,
    load_lines,
    load_raster,
    one,
    refused,
    solved,
)

OFF_THE_LIDAR = "LINESTRING(400 60, 460 60)"
INVENTED = "LINESTRING(195 195, 225 225)"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self._texts = [], []
        self.feed(html)
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self._texts.append(data)

    def picture(self, alt):
        [source] = [each["src"] for tag, each in self.elements if tag == "img" and each["alt"] == alt]
        return imread(io.BytesIO(base64.b64decode(source.partition(",")[2])), "jpeg") / 255

    @property
    def places(self):
        return sum(each.get("class") == "place" for _, each in self.elements)


def red(picture):
    return (picture[..., 0] - picture[..., 1] > 0.35) & (picture[..., 0] - picture[..., 2] > 0.35)


def blue(picture):
    return picture[..., 2] - picture[..., 0] > 0.35


def shaded(picture):
    """The share of a picture that is grey, as only relief is."""
    return (np.ptp(picture, axis=2) < 0.02).mean()


def made_up_run(db, old_geom, count=1, status="review"):
    """A finished run whose history is written directly. `old_geom` is SQL in metres, on a feature number n."""
    load_lines(db, [])
    run = adapt(db).run_id
    db.execute(f"""
        INSERT INTO snakes.changes (run_id, feature_key, moved, old_geom, new_geom, status, confidence, shift)
        SELECT {run}, n, true, g, ST_Translate(g, 0, 8), '{status}', 1.0 / n, 8
        FROM generate_series(1, {count}) n, ST_SetSRID(ST_Translate({old_geom}, {EAST}, {NORTH}), {SRID}) g
    """)
    return run


@pytest.fixture
def lidar(tx):
    add_terrain(tx)
    return tx


def test_the_page_shows_the_run(lidar):
    load_lines(lidar, [OFF_THE_LIDAR, *FORK, INVENTED])
    summary = adapt(lidar)
    html = render(lidar, summary.run_id, 10)
    page = Page(html)
    assert f"features5 moved{summary.moved} ok3 not_found1 no_data1" in page.text
    assert sum(map(float, re.findall(r'class="share"[^>]*>([\d.]+)<', html))) == pytest.approx(100, abs=0.3)
    [(rms, p95)] = lidar.execute("SELECT rms, p95 FROM snakes.accuracy(%s)", [summary.run_id])
    assert f"{rms:.1f} m {p95:.1f} m" in page.text
    assert re.findall(r"(\d) Feature (\d) (\w+)", page.text) == [("1", "5", "no_evidence"), ("2", "1", "no_lidar")]
    assert one(lidar, "SELECT action FROM snakes.flag_kinds WHERE code = 'no_evidence'") in page.text

    both = page.picture("Before and after")
    assert shaded(both) > 0.5
    # The long road of the fork moved 3 m to the north, and a pixel is a third of a metre.
    assert red(both).sum(axis=1).argmax() - blue(both).sum(axis=1).argmax() == pytest.approx(9, abs=2)
    assert shaded(page.picture("Place 1")) > 0.8
    assert shaded(page.picture("Place 2")) < 0.1


def test_the_median_shift_is_by_length_and_not_the_largest_move_of_a_feature(lidar):
    load_lines(lidar, ["LINESTRING(10 60, 100 60, 130 70, 160 60, 310 60)"], shift=(0, 0))
    summary = adapt(lidar)
    assert summary.max_shift > 8
    assert "Half of the length moved by 0.0 m or less" in Page(render(lidar, summary.run_id, 0)).text


def test_lidar_that_was_not_loaded_is_hatched_and_a_void_is_not(tx):
    ground = heights().copy()
    ground[:, 150:] = -9999
    load_raster(tx, "dtm", ground, nodata=-9999)
    tx.execute("SELECT snakes.add_survey('synthetic', 'dtm')")
    load_lines(tx, ["LINESTRING(140 160, 440 160)"])
    picture = Page(render(tx, adapt(tx).run_id, 0)).picture("Before and after")
    void, absent = (picture[5:45, int(share * picture.shape[1]) :][:, :40] for share in (0.3, 0.9))
    assert void.std(axis=(0, 1)).max() < 0.01 < absent.std(axis=(0, 1)).min() / 3


def test_a_junction_is_one_place_with_its_proposal_and_a_shift_of_one_metre_shows(lidar):
    load_lines(lidar, FORK[:2], shift=(0, 1))
    west = ("ambiguous", "LINESTRING(140 60, 160 60)", "LINESTRING(140 60, 150 70, 160 60)")
    page = Page(render(lidar, staged_run(lidar, {1: [FORK[0], west], 2: [FORK[1], ("uphill", "POINT(161 60)")]}), 9))
    assert (page.places, re.findall(r"Features 1, 2 (\w+): .* (\w+): ", page.text)) == (1, [("ambiguous", "uphill")])
    picture = page.picture("Place 1")
    assert (picture[..., 1] - picture[..., [0, 2]].max(axis=2) > 0.2).sum() > 100, "the proposal is missing"
    for picture in (page.picture("Place 1"), page.picture("Before and after")):
        assert red(picture).sum() > blue(picture).sum() / 3 > 100


def test_the_page_needs_no_other_file_and_users_text_stays_text(tx):
    text = "</title><b>A & {{ 7*7 }} 'ß' $\\x$ %s"
    load_raster(tx, "dtm", heights())
    tx.execute("SELECT snakes.add_survey(%s, 'dtm')", [text])
    load_lines(tx, [INVENTED])
    tx.execute(f'ALTER TABLE roads ALTER id DROP DEFAULT, ALTER id TYPE text, ADD "{text}" real')
    tx.execute("UPDATE roads SET id = %s", [text])
    tx.execute(f'ALTER TABLE roads RENAME TO "{text}"')
    call = "SELECT run_id FROM adapt_network(quote_ident(%s), options => jsonb_build_object('width_column', %s::text))"
    page = Page(render(tx, one(tx, call, text, text), 1))
    for context in (f'on public."{text}"', f"survey {text}", f"Feature {text}", '"width_column": "</title><b>A &'):
        assert context in page.text
    assert not {"b", "script", "link"} & {tag for tag, _ in page.elements}
    links = [each[name] for _, each in page.elements for name in ("src", "href") if name in each]
    assert [link[:11] for link in links] == ["data:image/"] * 2
    assert "url(" not in page.text


@pytest.mark.parametrize(
    "wkt",
    [
        "POINT(100 100)",
        "MULTIPOINT Z(100 100 1, 110 100 1)",
        "POLYGON((100 100, 150 100, 150 140, 100 100))",
        "POLYGON((-9000 100, 9000 100, 9000 9000, -9000 9000, -9000 100))",
        "GEOMETRYCOLLECTION(MULTIPOINT(100 100), CIRCULARSTRING(100 110, 110 120, 120 110))",
    ],
)
def test_any_geometry_is_drawn(lidar, wkt):
    page = Page(render(lidar, made_up_run(lidar, f"'{wkt}'::geometry"), 1))
    assert red(page.picture("Before and after")).any()
    assert blue(page.picture("Place 1")).any()
    assert red(page.picture("Place 1")).any()


def test_a_feature_that_was_decided_on_is_not_queued(lidar):
    assert "flagged nothing" in render(lidar, made_up_run(lidar, "ST_Point(100, 100)", status="rejected"), 1)


def test_a_large_run_gives_a_page_of_bounded_size(lidar):
    line = "ST_Translate('LINESTRING(0 0, 90 20)'::geometry, n / 80 * 200, mod(n, 80) * 200)"
    html = render(lidar, made_up_run(lidar, line, 6400), 2)
    page = Page(html)
    assert "The worst 2 of 6,400 places" in page.text
    assert (page.places, re.findall(r"Feature (\d+)", page.text)) == (2, ["6400", "6399"])
    assert red(page.picture("The whole run")).mean() > 0.3
    assert red(page.picture("Before and after")).any()
    assert len(html) < 600_000


@pytest.mark.parametrize("unit", [1.0, 0.3048])
def test_the_relief_lies_where_the_lidar_does(tx, unit):
    srid = SRID if unit == 1 else 2222
    load_raster(tx, "dtm", heights(), srid=srid, unit=unit)
    tx.execute("SELECT snakes.add_survey('synthetic', 'dtm', z_unit => 1)")
    window = Window(*np.array([EAST + 50.2, NORTH + 50.2, EAST + 89.8, NORTH + 89.8]) / unit, 480)
    relief = Terrain(tx, "synthetic", srid).relief(window)
    assert np.array(relief.bounds) * unit - [EAST, NORTH] * 2 == pytest.approx([49, 49, 91, 91])
    assert relief.height * unit == pytest.approx(heights()[-91:-49, 49:91], abs=1e-4)


@pytest.mark.parametrize(
    ("loss", "words"),
    [
        ("DROP TABLE dtm, roads", "the dtm of survey 'synthetic' is gone"),
        ("SELECT snakes.drop_survey('synthetic')", "there is no survey 'synthetic'"),
        ("CREATE ROLE guest; SELECT snakes.grant_rights('roads', 'guest'); SET ROLE guest", "permission denied"),
    ],
)
def test_without_the_lidar_the_lines_are_still_shown(lidar, loss, words):
    run = made_up_run(lidar, f"'{FORK[0]}'::geometry")
    lidar.execute(loss)
    page = Page(render(lidar, run, 0))
    assert f"no hillshade: {words}" in page.text
    assert blue(page.picture("Before and after")).any()


def test_the_page_says_what_became_of_the_run(lidar):
    load_lines(lidar, FORK)
    assert "This was a dry run" in render(lidar, adapt(lidar, "dry_run => true").run_id, 0)
    assert "The run had no features" in render(lidar, adapt(lidar, "ids => ARRAY[]::int[]").run_id, 0)
    run = adapt(lidar).run_id
    lidar.execute("SELECT snakes.revert_run(%s)", [run])
    page = render(lidar, run, 1)
    assert "reverted this run" in page
    assert "The run flagged nothing" in page
    with pytest.raises(UserError, match="has not finished"):
        render(lidar, solved(lidar), 0)
    with refused(lidar, "42704", "there is no run -1"):
        render(lidar, -1, 0)


def test_a_network_in_degrees_is_drawn_on_the_lidar_and_names_its_other_tables(lidar):
    for table, lines in (("roads", [*FORK[:2], INVENTED]), ("paths", FORK[2:])):
        load_lines(lidar, lines, table=table)
        lidar.execute(f"ALTER TABLE {table} ALTER geom TYPE geometry(LineString, 4326) USING ST_Transform(geom, 4326)")
    run = one(lidar, "SELECT run_id FROM adapt_networks('{roads,paths}')")
    page = Page(render(lidar, run, 1))
    assert "on public.paths." in page.text
    for picture in (page.picture("Before and after"), page.picture("Place 1")):
        assert (shaded(picture) > 0.5, blue(picture).any()) == (True, True)


def test_the_command_replaces_only_a_report(db, db_url, cli, tmp_path):
    add_terrain(db)
    run = made_up_run(db, "ST_Point(100, 100)")
    output = tmp_path / "run.html"

    def report(*arguments):
        return cli("report", *arguments, "--db", db_url, "--places", 0)

    output.write_text("mine")
    assert "is not a report" in report(run, "--output", output).stderr
    assert "there is no run 99" in report(99, "--output", output, "--overwrite").stderr
    assert "ends in .html" in report(run, "--output", tmp_path / "roads.gpkg").stderr
    assert "cannot write" in report(run, "--output", tmp_path / "no" / "run.html").stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert report(run, "--output", output, "--overwrite").stdout == f"Wrote {output}.\n"
    assert report(run, "--output", output).exit_code == 0
    assert blue(Page(output.read_text("utf-8")).picture("Before and after")).any()
    assert list(tmp_path.iterdir()) == [output]
