"""What followed from the geometry before a write follows from it after, and comes back with a revert."""

import numpy as np
import pytest

from tests.support.office import draw, line_through, vertices
from tests.support.terrain import adapt, add_terrain, heights, layer_bytes, load_lines, load_raster, one, rows

LINES = [
    "LINESTRING(83.3 60, 120 63, 160 60)",
    "LINESTRING(160 60, 190 57, 231.7 60)",
    "LINESTRING(160 60, 163 100, 160 160)",
    "LINESTRING(160 160, 157 190, 160 217.1)",
    "LINESTRING(160 160, 120 163, 71.9 160)",
    "LINESTRING(160 160, 180 157, 207.3 160)",
]
FORMULAS = {
    "afstand float8": "ST_Length(geom)",
    '"ShapeLength" real': "ST_Length(geom)",
    "km numeric(8, 4)": "ST_Length(geom) / 1000",
    "feet integer": "ST_Length(geom) / 0.3048",
    "on_the_ellipsoid float8": "ST_Length(ST_Transform(geom, 4326)::geography)",
    "toll float8": "ST_Length(geom) * 0.0173",
    "reverse_cost float8": "CASE id WHEN 1 THEN -1 WHEN 2 THEN -ST_Length(geom) ELSE ST_Length(geom) END",
    "seconds numeric(8, 2)": "ST_Length(geom) / speed * 3.6",
    "by_class float8": "ST_Length(geom) / CASE WHEN id % 2 = 0 THEN 7 ELSE 13 END",
    "east float8": "ST_X(ST_Centroid(geom))",
    "lat float8": "ST_Y(ST_Transform(ST_StartPoint(geom), 4326))",
    "geog geography": "ST_Transform(geom, 4326)",
    "web geometry": "ST_Multi(ST_Transform(geom, 3857))",
    "label geometry": "ST_LineInterpolatePoint(geom, 0.5)",
    "wkt text": "ST_AsText(geom)",
}
OWN = "speed, lanes, surveyed, geom_original"


@pytest.fixture(scope="module")
def drawn(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        add_terrain(warm_connection)
        load_lines(warm_connection, LINES)
        warm_connection.execute("SELECT snakes.configure_layer('roads', geometry_column => 'geom')")
        warm_connection.execute("SELECT snakes.prepare_layer('roads')")
        yield


@pytest.fixture
def tx(drawn, tx):
    return tx


def out_of_date(db):
    """The columns that differ from their formula."""
    stale = []
    for column, formula in FORMULAS.items():
        name, type_ = column.split(" ", 1)
        if type_ in ("geometry", "geography", "text"):
            test = f"{name}::text = ({formula})::{type_}::text"
        else:
            test = f"abs({name} - ({formula})::{type_}) < 2e-5"
        if not one(db, f"SELECT bool_and({test}) FROM roads"):
            stale.append(name)
    return stale


def test_lengths_costs_and_copies_follow_whatever_their_name_and_unit(tx):
    tx.execute("""ALTER TABLE roads ADD speed integer, ADD lanes integer, ADD surveyed float8;
                  ALTER TABLE roads ADD geom_original geometry;
                  UPDATE roads SET speed = 20 + 10 * id, lanes = 1 + id % 2, geom_original = geom,
                                   surveyed = round(ST_Length(geom) + 3 * sin(id * 2.3))""")
    for column, formula in FORMULAS.items():
        tx.execute(f"ALTER TABLE roads ADD {column}; UPDATE roads SET {column.split()[0]} = {formula}")
    before, own = layer_bytes(tx), rows(tx, f"SELECT {OWN} FROM roads ORDER BY id")
    run = adapt(tx)
    assert (run.moved, out_of_date(tx)) == (6, [])
    assert rows(tx, f"SELECT {OWN} FROM roads ORDER BY id") == own
    with tx.transaction(force_rollback=True):
        tx.execute("SELECT snakes.reject('roads', 3)")
        assert out_of_date(tx) == []
    tx.execute("SELECT snakes.revert_run(%s)", [run.run_id])
    assert layer_bytes(tx) == before


def test_a_value_set_by_hand_stays_through_a_run_and_its_revert(tx):
    tx.execute(
        "ALTER TABLE roads ADD cost float8; UPDATE roads SET cost = CASE id WHEN 1 THEN 500.5 ELSE ST_Length(geom) END"
    )
    run = adapt(tx)
    tx.execute(f"UPDATE roads SET cost = 7 WHERE id = 2; SELECT snakes.revert_run({run.run_id})")
    assert rows(tx, "SELECT id, cost FROM roads WHERE cost <> ST_Length(geom) ORDER BY id") == [(1, 500.5), (2, 7)]


def test_heights_on_the_ground_stay_on_it_and_those_of_a_bridge_stay_up(tx):
    load_raster(tx, "hillside", (heights() + 0.08 * np.arange(320)).astype("f4"))
    tx.execute("""
        SELECT snakes.add_survey('hillside', dtm => 'hillside');
        CREATE FUNCTION ground(p geometry) RETURNS float8 RETURN (
            SELECT ST_Value(rast, p) FROM hillside WHERE ST_ConvexHull(rast) ~ ST_Translate(p, 0.01, -0.01) LIMIT 1);
        UPDATE roads SET geom = ST_Translate(geom, 0.3, 0.3);
        ALTER TABLE roads ALTER geom TYPE geometry USING ST_Force3D(geom);
        UPDATE roads r SET geom = (
            SELECT ST_MakeLine(ST_Translate(p.geom, 0, 0, ground(p.geom) + 6 * (id = 6 AND path[1] > 1)::int)
                               ORDER BY path)
            FROM ST_DumpPoints(r.geom) p)""")
    before, run = layer_bytes(tx), adapt(tx, "'hillside'")
    above = "SELECT max(abs(ST_Z(p.geom) - ground(p.geom))) FROM roads, ST_DumpPoints(geom) p WHERE id < 6"
    assert (run.moved, one(tx, above)) == (6, pytest.approx(0, abs=1e-4))
    assert one(tx, "SELECT ST_Z(ST_EndPoint(geom)) - ground(ST_EndPoint(geom)) FROM roads WHERE id = 6") > 5
    assert one(tx, "SELECT count(DISTINCT ST_Z(ST_StartPoint(geom))) FROM roads WHERE id > 3") == 1
    tx.execute("SELECT snakes.revert_run(%s)", [run.run_id])
    assert layer_bytes(tx) == before


def network(db):
    """The edges and vertices of the topology without their numbers."""
    return rows(
        db,
        """SELECT e.feature_key, e.geom, round(e.cost::numeric, 6), s.geom, t.geom,
                  (SELECT count(*) FROM roads_vertices)
           FROM roads_edges e JOIN roads_vertices s ON s.id = e.source JOIN roads_vertices t ON t.id = e.target
           ORDER BY 1, 2""",
    )


def built_anew(db):
    with db.transaction(force_rollback=True):
        db.execute("SELECT snakes.build_topology('roads')")
        return network(db)


def test_the_tables_of_build_topology_follow_and_keep_their_numbers(tx):
    tx.execute("SELECT snakes.build_topology('roads')")
    numbers = "SELECT id, source, target, feature_key FROM roads_edges ORDER BY id"
    before, numbered = (layer_bytes(tx, "roads_edges"), layer_bytes(tx, "roads_vertices")), rows(tx, numbers)
    run = adapt(tx)
    assert (network(tx), rows(tx, numbers)) == (built_anew(tx), numbered)
    with tx.transaction(force_rollback=True):
        tx.execute("SELECT snakes.watch('roads')")
        draw(tx, line_through(vertices(tx, 3)[1], (190, 100), (220, 104)))
        tx.execute("SELECT snakes.reject('roads', 3)")
        assert network(tx) == built_anew(tx)
    tx.execute("SELECT snakes.revert_run(%s)", [run.run_id])
    assert (layer_bytes(tx, "roads_edges"), layer_bytes(tx, "roads_vertices")) == before
