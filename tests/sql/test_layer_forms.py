"""Layers in other systems, with other keys and with curved types, on synthetic terrain."""

import pytest

from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    follow_hint,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    notices_of,
    off_the_roads,
    one,
    place,
    refused,
    rows,
)

ALL_JOINED = {(0, 1), (0, 2), (1, 2)}
RETYPE = "ALTER TABLE roads ALTER geom TYPE geometry"


@pytest.fixture
def plain(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    return tx


def shapes(db, table="roads"):
    return rows(db, f"SELECT geom::text FROM {table} ORDER BY 1")


def adapts_and_reverts(db, table):
    before = shapes(db, table)
    summary = adapt(db, table=table)
    assert summary.moved == 3 and off_the_roads(db, table) < 0.5
    assert one(db, "SELECT snakes.revert_run(%s)", summary.run_id) == 3
    assert shapes(db, table) == before


@pytest.mark.parametrize("srid", [4326, 3857, 31467])
def test_another_system_gives_the_result_of_the_survey_s(plain, srid):
    native = adapt(plain, "dry_run => true").run_id
    plain.execute(f"{RETYPE}(LineString, {srid}) USING ST_Transform(geom, {srid})")
    before, run = shapes(plain), adapt(plain).run_id
    apart = """SELECT max(ST_HausdorffDistance(ST_Transform(r.geom, 25832), c.new_geom))
               FROM roads r JOIN snakes.changes c ON c.feature_key = r.id::text WHERE c.run_id = %s"""
    assert one(plain, apart, native) < 0.05
    assert joined_pairs(geometries(plain)) == ALL_JOINED
    assert one(plain, "SELECT maximum FROM snakes.compare('roads', 'roads')") < 1e-6
    assert one(plain, "SELECT edges FROM snakes.build_topology('roads')") == 3
    assert one(plain, "SELECT min(cost) FROM roads_edges") == pytest.approx(80, abs=5)
    plain.execute("SELECT snakes.revert_run(%s)", [run])
    assert shapes(plain) == before


def test_in_degrees_what_stays_or_returns_keeps_its_bytes(plain):
    plain.execute(f"{RETYPE}(LineString, 4326) USING ST_Transform(geom, 4326)")
    before = geometries(plain)
    assert adapt(plain, "ids => '{3}'").moved == 1
    after = geometries(plain)
    assert after[2].coords[0] == before[2].coords[0] and joined_pairs(after) == ALL_JOINED

    adapt(plain)
    plain.execute("SELECT snakes.create_qa_views('roads')")
    assert all(rows(plain, f"TABLE roads_qa_{view}") for view in ("before", "after", "shifts", "runs"))
    plain.execute("SELECT snakes.reject('roads', 1)")
    after = geometries(plain)
    assert after[0].wkb == before[0].wkb and joined_pairs(after) == ALL_JOINED


@pytest.mark.parametrize("srid", [4326, 25833])
def test_the_other_verbs_and_a_watch_take_another_system(plain, srid):
    load_lines(plain, ["POINT(120 62)"], table="signs", type_="Point")
    for table, type_ in (("roads", "LineString"), ("signs", "Point")):
        plain.execute(f"ALTER TABLE {table} ALTER geom TYPE geometry({type_}, {srid}) USING ST_Transform(geom, {srid})")
    assert one(plain, "SELECT moved FROM rubber_sheet('signs', %s)", adapt(plain).run_id) == 1
    assert one(plain, "SELECT ST_Y(ST_Transform(geom, 25832)) FROM signs") == pytest.approx(5_700_062, abs=0.5)
    assert one(plain, "SELECT median_width FROM measure_roads('roads')") == pytest.approx(6, abs=1.5)
    assert one(plain, "SELECT bool_and(is_current) FROM roads_measures")
    assert one(plain, "SELECT accepted FROM assess_roads('roads')") == 3

    sketch = f"ST_Transform('{place('LINESTRING(264 100, 264 150)')}'::geometry, {srid})"
    plain.execute(f"SELECT snakes.watch('roads'); INSERT INTO roads (geom) VALUES ({sketch})")
    assert off_the_roads(plain) < 0.5
    assert off_the_roads(plain, f"adapt_geometry({sketch}) geom") < 0.5


PARTITIONED = """
    CREATE TABLE t (id int, region text, geom geometry(LineString, 25832), PRIMARY KEY (id, region))
        PARTITION BY LIST (region);
    CREATE TABLE t_a PARTITION OF t FOR VALUES IN ('a'); CREATE TABLE t_b PARTITION OF t DEFAULT;
    INSERT INTO t SELECT id / 2, (ARRAY['a', 'a', 'b, "c"'])[id], geom FROM roads"""
KEYS = {
    "two columns": PARTITIONED,
    "unique": "CREATE TABLE t AS TABLE roads; ALTER TABLE t ALTER name SET NOT NULL, ADD UNIQUE (name)",
    "recorded": "CREATE TABLE t AS TABLE roads; SELECT snakes.configure_layer('t', key => '{name}')",
    "view": "CREATE VIEW t AS TABLE roads",
    "generated geometry": "ALTER TABLE roads ADD middle geometry GENERATED ALWAYS AS (ST_Centroid(geom)) STORED;"
    "ALTER TABLE roads RENAME TO t",
    "compound curve": f"{RETYPE}(CompoundCurve, 25832) USING ST_ForceCurve(geom); ALTER TABLE roads RENAME TO t",
}


@pytest.mark.parametrize("form", KEYS)
def test_ordinary_tables_are_adapted_and_reverted(plain, form):
    plain.execute(KEYS[form])
    adapts_and_reverts(plain, "t")


def test_a_key_of_two_columns_serves_for_ids_decisions_and_views(plain):
    plain.execute(PARTITIONED)
    assert adapt(plain, "ids => ARRAY['(0,a)', '{1,a}']", "t").features == 2
    plain.execute("SELECT snakes.create_qa_views('t'), snakes.accept('t', '(1,a)'::text)")
    assert rows(plain, "SELECT feature_key FROM t_qa_after WHERE qa_status = 'accepted'") == [("{1,a}",)]
    with refused(plain, "22023", "not keys"):
        adapt(plain, "ids => '{1}'", "t")


@pytest.mark.parametrize(
    "table",
    [
        "CREATE TABLE t AS SELECT 1 AS fid, geom FROM roads",
        "CREATE TABLE t AS SELECT 7 AS osm_id, geom FROM roads",
        "CREATE TABLE t (n int, geom geometry) PARTITION BY LIST (n); CREATE TABLE t_all PARTITION OF t DEFAULT;"
        "INSERT INTO t SELECT 1, geom FROM roads",
        "ALTER TABLE roads RENAME TO t; CREATE TABLE more () INHERITS (t);"
        "WITH third AS (DELETE FROM t WHERE id = 3 RETURNING geom) INSERT INTO more SELECT 1, '', geom FROM third",
    ],
)
def test_the_hint_for_a_table_without_a_key_works(plain, table):
    plain.execute(table)
    follow_hint(plain, "SELECT adapt_network('t')")
    adapts_and_reverts(plain, "t")


def test_curves_keep_their_type_and_other_shapes_are_passed_over(plain):
    plain.execute(f"{RETYPE} USING CASE id WHEN 3 THEN ST_ForceCurve(geom) ELSE geom END")
    plain.execute(
        "INSERT INTO roads (geom) SELECT ST_Buffer(geom, 1) FROM roads UNION SELECT %s", [place("POINT(1 1)")]
    )
    arc = "SRID=25832;CIRCULARSTRING(500200 5700157, 500220 5700157.2, 500240 5700157)"
    plain.execute("INSERT INTO roads (id, geom) VALUES (0, %s)", [arc])
    plain.execute("SELECT snakes.prepare_layer('roads')")
    before = layer_bytes(plain)
    with notices_of(plain) as notices:
        assert adapt(plain).moved == 4
    assert "passing over 4 rows of layer public.roads" in notices
    assert layer_bytes(plain)[4:] == before[4:]
    types = one(plain, "SELECT array_agg(GeometryType(geom) ORDER BY id) FROM roads WHERE id < 4")
    assert types == ["COMPOUNDCURVE", "LINESTRING", "LINESTRING", "COMPOUNDCURVE"]
    plain.execute("SELECT snakes.reject('roads', 0)")
    assert one(plain, "SELECT geom::text = %s::geometry::text FROM roads WHERE id = 0", arc)


def test_everything_works_under_a_publication_of_all_tables(plain):
    plain.execute("CREATE PUBLICATION everything FOR ALL TABLES")
    with notices_of(plain) as notices:
        adapts_and_reverts(plain, "roads")
    assert notices == ["layer public.roads is published, and its subscribers need the new columns"]
    unkeyed = """SELECT relname FROM pg_class c WHERE relnamespace = 'snakes'::regnamespace AND relkind = 'r'
                 AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)"""
    assert rows(plain, unkeyed) == []
