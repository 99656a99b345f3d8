"""Unusable layers and arguments get a clear error."""

import pytest

from tests.support.office import warnings_of
from tests.support.terrain import FORK, adapt, add_terrain, load_lines, one, refused

RETYPE = "ALTER TABLE roads ALTER geom TYPE geometry"


@pytest.fixture
def fork(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    return tx


LAYERS = [
    (f"{RETYPE}(LineString, 4326) USING ST_SetSRID(geom, 4326)", "22023", "cannot be read in SRID 25832"),
    (f"{RETYPE} USING ST_SetSRID(geom, 0)", "22023", "no known coordinate system"),
    (f"{RETYPE} USING ST_SetSRID(geom, 25832 + id / 3)", "22023", "feature 3 .* different SRIDs"),
    (f"{RETYPE}(Polygon, 25832) USING ST_Buffer(geom, 1)", "42804", "(?s)wrong geometry type.*adapt_rivers"),
    (f"{RETYPE} USING ST_Centroid(geom)", "42804", "feature 1 .* wrong geometry"),
    ("UPDATE roads SET geom = ST_AddPoint(geom, ST_Point('NaN', 1, 25832), 1)", "54000", "impossible coordinates"),
    ("UPDATE roads SET geom = ST_AddPoint(geom, ST_Point(0, 0, 25832))", "54000", "200 km"),
    ("UPDATE roads SET geom = ST_Segmentize(geom, 7e-5) WHERE id = 1", "54000", "1000000 vertices"),
    ("ALTER TABLE roads DROP CONSTRAINT roads_pkey", "55000", "no primary key"),
    ("CREATE TABLE more () INHERITS (roads); INSERT INTO more TABLE roads LIMIT 1", "55000", "key 1 more than once"),
    ("ALTER TABLE roads DROP geom", "42804", "no geometry column"),
    ("ALTER TABLE roads ADD label geometry", "42702", "several geometry columns"),
    ("ALTER TABLE roads ADD qa_shift text", "42804", "qa_shift .* wrong type"),
    ("ALTER TABLE roads ADD qa_confidence integer", "42804", "qa_confidence .* wrong type"),
    ("ALTER TABLE roads ADD qa_flags integer[]", "42804", "qa_flags .* wrong type"),
    ("ALTER TABLE roads RENAME TO kept; CREATE VIEW roads AS TABLE kept LIMIT 9", "55000", "cannot be updated"),
    (
        "ALTER TABLE roads ADD source integer, ADD target integer; "
        "CREATE TABLE roads_vertices (id integer, geom geometry(Point, 25833))",
        "22023",
        "vertex table .* different SRIDs",
    ),
    ("DROP TABLE dtm", "42P01", "dtm of survey 'synthetic' is gone"),
    ("UPDATE dtm SET rast = ST_SetSRID(rast, 0)", "22023", "changed its SRID"),
    ("SELECT snakes.add_survey('other', 'dtm')", "22023", "more than one survey"),
]

ARGUMENTS = [
    ("survey => 'absent'", "42704", "no survey 'absent'"),
    ("kind => NULL", "22004", "kind must not be NULL"),
    ("kind => 'railway'", "22023", "^kind cannot be"),
    ("kind => 'river'", "22023", "adapt_rivers"),
    ("search_radius => 'NaN'", "22023", "^search_radius cannot be NaN"),
    ("""options => '{"serch": false}'""", "22023", '(?s)^unknown option "serch".*search.*snap_tolerance'),
    ("dry_run => NULL", "22004", "dry_run must not be NULL"),
    ("area => ST_Point('NaN', 1)", "22023", "impossible coordinates"),
    ("options => '[]'", "22023", "JSON object"),
    ("""options => '{"block_size": -1}'""", "22023", "block_size is out of range"),
    ("""options => '{"snap_tolerance": "far"}'""", "22023", "must be a number"),
    ("""options => '{"width_column": "absent"}'""", "42703", "no column absent"),
    ("""options => '{"geometry_column": "name"}'""", "42703", "no geometry column name"),
    ("ids => ARRAY(SELECT id FROM roads)", "55006", "prepare_layer"),
]


def test_unusable_layers(fork):
    for damage, sqlstate, words in LAYERS:
        with fork.transaction(force_rollback=True):
            fork.execute(damage)
            with refused(fork, sqlstate, words):
                adapt(fork)


def test_unusable_arguments(fork):
    for arguments, sqlstate, words in ARGUMENTS:
        with refused(fork, sqlstate, words):
            adapt(fork, arguments)


def test_a_selection_that_finds_nothing_warns(fork):
    for arguments in ("ids => '{99}'", "area => ST_MakeEnvelope(8, 51, 9, 52)"):
        with warnings_of(fork) as warnings:
            assert adapt(fork, arguments).features == 0
        assert "no feature of layer public.roads is selected" in warnings[0]


def test_a_tile_beyond_its_limit(fork):
    empty = "ST_MakeEmptyRaster(10001, 10000, 0, 0, 1, -1, 0, 0, 25832)"
    fork.execute(f"CREATE VIEW huge AS SELECT ST_AddBand({empty}, '1BB'::text)")
    with refused(fork, "54000", "too large a tile"):
        fork.execute("SELECT snakes.add_survey('huge', 'huge')")


def test_an_empty_layer_is_an_empty_run(fork):
    fork.execute(f"DELETE FROM roads; {RETYPE}")
    assert adapt(fork).features == 0
    assert one(fork, "SELECT edges FROM snakes.build_topology('roads')") == 0
