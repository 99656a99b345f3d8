"""The columns of a layer that a run uses unasked."""

from tests.support.terrain import FORK, add_terrain, load_lines, one, rows


def snapshot(db, layer, options="{}"):
    run = one(db, "SELECT snakes._plan_network(%s, NULL, 'road', NULL, NULL, 30, true, %s)", layer, options)
    query = "SELECT feature_key, width, underground, on_bridge FROM snakes._features WHERE run_id = %s ORDER BY 1"
    return rows(db, query, run)


def test_width_underground_and_on_bridge(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    tx.execute("""
        ALTER TABLE roads ADD width real, ADD underground boolean, ADD on_bridge boolean;
        UPDATE roads SET width = ('{5.5,-9998,NaN}'::real[])[id], name = ('{wide,"7,5 m",0}'::text[])[id],
                         underground = nullif(id = 2, false), on_bridge = id = 3""")
    assert snapshot(tx, "roads") == [("1", 5.5, False, False), ("2", None, True, False), ("3", None, False, True)]
    assert [row[1] for row in snapshot(tx, "roads", '{"width_column": "name"}')] == [None, 7.5, None]
    assert [row[1] for row in snapshot(tx, "roads", '{"width_column": ""}')] == [None] * 3


def test_postnas_tables(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    tx.execute("""
        CREATE SCHEMA nas
            CREATE TABLE ax_bauwerkimverkehrsbereich (gml_id char(16), bauwerksfunktion integer)
            CREATE TABLE ax_bauwerkimgewaesserbereich (gml_id char(16), bauwerksfunktion integer)
            CREATE TABLE ax_gewaesserachse (ogc_fid integer PRIMARY KEY, endet char(20), breitedesgewaessers integer,
                                            hatdirektunten char(16)[], wkb_geometry geometry(Geometry, 25832));
        INSERT INTO nas.ax_bauwerkimverkehrsbereich VALUES ('bridge', 1800);
        INSERT INTO nas.ax_bauwerkimgewaesserbereich VALUES ('culvert', 2010), ('weir', 2050);
        INSERT INTO nas.ax_gewaesserachse
        SELECT n, endet, 12, links::text[], geom
        FROM roads, (VALUES (1, NULL, '{weir,culvert}'), (2, NULL, '{bridge}'), (3, NULL, NULL), (4, '2020', NULL))
             v (n, endet, links)
        WHERE id = 1""")
    assert snapshot(tx, "nas.ax_gewaesserachse") == [
        ("1", 9, True, False),
        ("2", 9, False, True),
        ("3", 9, False, False),
    ]


def test_only_a_time_in_endet_marks_a_dead_version(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    for column, living in [("boolean DEFAULT false", 3), ("text DEFAULT ''", 3), ("date DEFAULT '2020-01-01'", 0)]:
        with tx.transaction(force_rollback=True):
            tx.execute(f"ALTER TABLE roads ADD endet {column}")
            assert len(snapshot(tx, "roads")) == living


def test_the_session_s_way_of_reading_backslashes_changes_nothing(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    tx.execute("ALTER TABLE roads ADD width text DEFAULT '5,5 m'; SET LOCAL standard_conforming_strings = off")
    assert [width for _, width, *_ in snapshot(tx, "roads")] == [5.5] * 3
