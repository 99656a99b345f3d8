"""Junctions, and tables for pgRouting."""

from collections import defaultdict

import pytest

from tests.support.terrain import FORK, adapt, add_terrain, layer_bytes, load_lines, one, refused, rows

# Each junction is a list of (feature, position).
CASES = {
    "shared end": (["0 0, 9 0", "9 0, 9 9"], [[(0, 1), (1, 0)]]),
    "shared inner vertex": (["0 0, 5 0, 9 0", "5 -5, 5 0, 5 5"], [[(0, 1), (1, 1)]]),
    "overpass": (["0 0, 9 0", "5 -5, 5 5"], []),
    "end on a long segment": (["0 0, 1000 1000", "250 250, 250 900"], [[(0, 0.25), (1, 0)]]),
    "undershoot": (["0 0, 8 0", "2 0.4, 2 9"], [[(0, 0.25), (1, 0)]]),
    "overshoot": (["0 0, 8 0", "2 -0.4, 2 9"], [[(0, 0.25), (1, 0)]]),
    "too far": (["0 0, 8 0", "2 0.6, 2 9"], []),
    "near a vertex": (["0 0, 4 0, 8 0", "4.2 0.2, 4 9"], [[(0, 1), (1, 0)]]),
    "overshot corner": (["0 0, 9.2 0", "9 -0.2, 9 9"], [[(0, 1), (1, 0)]]),
    "from both sides": (["0 0, 8 0", "2 0.1, 2 9", "2.2 -0.1, 2 -9"], [[(0, 0.25), (1, 0), (2, 0)]]),
    "ring": (["0 0, 9 0, 9 9, 0 0"], [[(0, 0), (0, 3)]]),
    "loop onto itself": (["0 0, 8 0, 8 8, 2 8, 2 0.2"], [[(0, 0.25), (0, 4)]]),
    "repeated vertices": (["0 0, 0 0, 4 0, 4 0, 9 0, 9 0", "9 0, 9 9"], [[(0, 5), (1, 0)]]),
    "dense vertices": (["0 0, 0.1 0, 0.2 0, 0.3 0, 9 0"], []),
    "short link": (["0 0, 9 0", "9 0, 9.2 0", "9.2 0, 20 0"], [[(0, 1), (1, 0)], [(1, 1), (2, 0)]]),
    "close junctions": (["0 0, 4 0, 4.2 0, 9 0", "4 0, 4 9", "4.2 0, 9 -9"], [[(0, 1), (1, 0)], [(0, 2), (2, 0)]]),
    "no length": (["0 0, 9 0", "9 0, 9 0"], [[(0, 1), (1, 0)]]),
}


@pytest.mark.parametrize("case", CASES)
def test_junctions(tx, case):
    lines, expected = CASES[case]
    junctions = defaultdict(list)
    query = 'SELECT junction, feature, "position" FROM snakes._ties(%s::text[]::geometry[], 0.5)'
    for junction, feature, position in rows(tx, query, [f"LINESTRING({line})" for line in lines]):
        junctions[junction].append((feature, round(position, 9)))
    assert sorted(junctions.values()) == expected


def test_pgrouting_turns_at_junctions_but_not_at_overpasses(tx):
    tx.execute("CREATE EXTENSION pgrouting")
    lines = ["0 0, 100 0", "50 -20, 50 50", "80 0.3, 80 50", "0 50, 50 50, 80 50"]
    load_lines(tx, [f"LINESTRING({line})" for line in lines], shift=(0, 0))
    for _ in range(2):
        assert rows(tx, "SELECT * FROM snakes.build_topology('roads')") == [(6, 7)]
    route = """
        SELECT array_agg(e.feature_key ORDER BY seq), sum(p.cost)
        FROM pgr_dijkstra('SELECT * FROM roads_edges',
                          (SELECT id FROM roads_vertices WHERE (ST_X(geom), ST_Y(geom)) = (500000, 5700000)),
                          (SELECT id FROM roads_vertices WHERE ST_Y(geom) < 5700000)) p
        JOIN roads_edges e ON e.id = p.edge"""
    assert rows(tx, route) == [([1, 3, 4, 2], pytest.approx(80 + 50 + 30 + 70))]


def test_a_table_of_the_user_is_not_overwritten(tx):
    load_lines(tx, FORK)
    tx.execute("CREATE TABLE roads_edges (precious text)")
    with refused(tx, "42P07", "already exists"):
        tx.execute("SELECT snakes.build_topology('roads')")


def test_an_edge_table_keeps_its_numbers_and_its_vertices_follow(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    tx.execute("CREATE EXTENSION pgrouting; ALTER TABLE roads ADD source bigint, ADD target bigint")
    if one(tx, "SELECT to_regproc('pgr_createTopology')"):
        tx.execute("SELECT pgr_createTopology('roads', 0.01, 'geom')")
    else:  # pgRouting 4 has dropped it, and leaves these steps to the user.
        tx.execute("""CREATE TABLE roads_vertices_pgr AS
                      SELECT id, geom AS the_geom FROM pgr_extractVertices('SELECT id, geom FROM roads ORDER BY id');
                      UPDATE roads r SET source = s.id, target = t.id FROM roads_vertices_pgr s, roads_vertices_pgr t
                      WHERE s.the_geom = ST_StartPoint(r.geom) AND t.the_geom = ST_EndPoint(r.geom)""")
    numbers, vertices = "SELECT id, source, target FROM {} ORDER BY id", layer_bytes(tx, "roads_vertices_pgr")
    before = rows(tx, numbers.format("roads"))
    run = adapt(tx).run_id
    tx.execute("SELECT snakes.build_topology('roads')")
    assert rows(tx, numbers.format("roads")) == rows(tx, numbers.format("roads_edges")) == before
    assert layer_bytes(tx, "roads_vertices_pgr") != vertices
    assert one(
        tx,
        "SELECT bool_and(s.the_geom = ST_StartPoint(r.geom) AND t.the_geom = ST_EndPoint(r.geom)) "
        "FROM roads r JOIN roads_vertices_pgr s ON s.id = r.source JOIN roads_vertices_pgr t ON t.id = r.target",
    )
    tx.execute("SELECT snakes.revert_run(%s)", [run])
    assert layer_bytes(tx, "roads_vertices_pgr") == vertices


def test_compare_measures_from_the_reference(tx):
    load_lines(tx, ["LINESTRING(0 0, 100 0)"], shift=(0, 0))
    load_lines(tx, ["POINT(10 3)", "POINT(20 -4)", "POINT(30 50)"], table="truth", shift=(0, 0), type_="Point")
    query = "SELECT points, rms, maximum, histogram FROM snakes.compare('roads', 'truth', max_distance => 10)"
    assert rows(tx, query) == [(2, pytest.approx(12.5**0.5), 4, [0, 0, 0, 1, 1])]


def test_compare_gives_the_same_in_a_read_only_transaction(tx):
    overlapping = ["POLYGON((0 0, 100 0, 100 100, 0 100, 0 0))", "POLYGON((40 40, 200 40, 200 60, 40 60, 40 40))"]
    load_lines(tx, [*overlapping, "LINESTRING(0 -20, 90 -30)", "LINESTRING EMPTY", None], type_="Geometry")
    load_lines(tx, ["LINESTRING(-10 -40, 30 50, 150 55)"], table="truth")
    query = "SELECT points, rms, median, maximum FROM snakes.compare('roads', 'truth')"
    [expected] = rows(tx, query)
    tx.execute("SET TRANSACTION READ ONLY")
    assert rows(tx, query) == [pytest.approx(expected)]
