"""Adding, replacing and dropping surveys."""

import pytest

from tests.support.office import warnings_of
from tests.support.terrain import SRID, add_terrain, heights, load_raster, one, refused, rows


def test_a_survey_records_its_tables_and_grid(tx):
    load_raster(tx, '"My DTM"', heights(), column='"Höhe; --"')
    tx.execute(f"CREATE TABLE houses (shape geometry(Polygon, {SRID}))")
    tx.execute("""SELECT snakes.add_survey('it''s 2020', dtm => '"My DTM"', buildings => 'houses')""")
    assert rows(tx, "SELECT name, srid, cell_size, z_unit FROM snakes.surveys") == [("it's 2020", SRID, 1, 1)]
    assert rows(tx, "SELECT content, table_name, column_name, is_raster FROM snakes.survey_layers ORDER BY 1") == [
        ("buildings", "houses", "shape", False),
        ("dtm", "My DTM", "Höhe; --", True),
    ]


def test_a_survey_is_replaced_only_on_request_and_dropped_without_its_tables(tx):
    add_terrain(tx)
    with refused(tx, "42710", "already exists"):
        tx.execute("SELECT snakes.add_survey('synthetic', 'dtm')")
    tx.execute("SELECT snakes.add_survey('synthetic', 'dtm', dsm => 'dtm', replace => true)")
    assert one(tx, "SELECT count(*) FROM snakes.survey_layers") == 2
    tx.execute("SELECT snakes.drop_survey('synthetic'), snakes.drop_survey('synthetic', if_exists => true)")
    assert one(tx, "SELECT count(*) FROM snakes.survey_layers") == 0
    assert one(tx, "SELECT count(*) FROM dtm") == 25
    with refused(tx, "42704", "no survey 'synthetic'"):
        tx.execute("SELECT snakes.drop_survey('synthetic')")


def test_heights_are_in_the_unit_of_the_crs_unless_stated(tx):
    load_raster(tx, "dtm", heights()[:8, :8], srid=2263)
    tx.execute("SELECT snakes.add_survey('feet', 'dtm'), snakes.add_survey('mixed', 'dtm', z_unit => 1)")
    assert rows(tx, "SELECT z_unit FROM snakes.surveys ORDER BY name") == [(1200 / 3937,), (1,)]


@pytest.mark.parametrize(
    ("values", "srid", "z_unit", "expected"),
    [
        (heights(), SRID, 1, []),
        (heights() * 100, SRID, 1, ["the heights of public.dtm are above all land, and count as missing"]),
        (heights() * 100, SRID, 0.01, []),
        (heights() * 0 + 9999, SRID, 1, []),
        (heights(), 3857, 1, ["SRID 3857 scales lengths by 1.43 here"]),
    ],
)
def test_a_doubtful_unit_or_scale_gets_a_warning(tx, values, srid, z_unit, expected):
    load_raster(tx, "dtm", values[:8, :8], srid=srid)
    with warnings_of(tx) as warnings:
        tx.execute("SELECT snakes.add_survey('s', 'dtm', z_unit => %s)", [z_unit])
    assert [warning.partition(":")[0] for warning in warnings] == expected


@pytest.mark.parametrize(
    ("damage", "sqlstate", "words"),
    [
        ("DELETE FROM bad", "22023", "is empty"),
        ("UPDATE bad SET rast = NULL", "22023", "is empty"),
        ("UPDATE bad SET rast = ST_MakeEmptyRaster(rast)", "22023", "is empty"),
        ("UPDATE bad SET rast = ST_SetSRID(rast, 0)", "22023", "no known coordinate system"),
        ("UPDATE bad SET rast = ST_SetSRID(rast, 4326)", "22023", "in degrees"),
        ("UPDATE bad SET rast = ST_SetSRID(rast, 25833)", "22023", "different SRIDs"),
        ("UPDATE bad SET rast = ST_SetSRID(rast, 25833) WHERE rid = 1", "22023", "mixes"),
        ("UPDATE bad SET rast = ST_SetSkew(rast, 0.1)", "22023", "rotated"),
        ("ALTER TABLE bad DROP rast", "42804", "one raster column"),
    ],
)
def test_an_unusable_raster_is_refused(tx, damage, sqlstate, words):
    load_raster(tx, "dtm", heights()[:8, :8])
    load_raster(tx, "bad", heights()[:8, :8], tile=4)
    tx.execute(damage)
    with refused(tx, sqlstate, words):
        tx.execute("SELECT snakes.add_survey('s', 'dtm', dsm => 'bad')")
    assert one(tx, "SELECT count(*) FROM snakes.surveys") == 0
