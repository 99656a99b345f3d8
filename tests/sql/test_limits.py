"""Crowds and lengths beyond any real map are refused before they are solved."""

import pytest

from tests.support.terrain import EAST, NORTH, SRID, add_terrain, one, refused

POINT = f"ST_Point({EAST} + {{}}, {NORTH} + {{}}, {SRID})"
STAR = f"ST_MakeLine({POINT.format(162, 162)}, {POINT.format('162 + 90 * cos(i)', '162 + 90 * sin(i)')})"
COPY = f"ST_MakeLine({POINT.format(82, 62)}, {POINT.format(122, 62)})"
ZIGZAG = f"(SELECT ST_MakeLine({POINT.format('n % 2 * {}', 'n / 100.0')} ORDER BY n) FROM generate_series(1, 1000) n)"


def load(db, shape, count):
    add_terrain(db)
    db.execute(f"""CREATE TABLE roads AS SELECT i AS id, {shape} AS geom FROM generate_series(1, {count}) i;
                   ALTER TABLE roads ADD PRIMARY KEY (id)""")


@pytest.mark.parametrize(
    ("shape", "count", "words"),
    [
        (STAR, 150, r"too crowded at .*POINT\(500162 5700162\)\nDETAIL:  1[45][09] lines meet"),
        (COPY, 500, r"too crowded at .*POINT\(500082 5700062\)"),
        (ZIGZAG.format(100_000), 1, "is too long\nDETAIL:  It runs for 99900 km"),
        (ZIGZAG.format(80), 1, "80 km of line lie there"),
    ],
    ids=["star", "copies", "long", "dense"],
)
def test_every_verb_refuses_and_names_the_place(tx, shape, count, words):
    load(tx, shape, count)
    for call in (
        "adapt_network('roads')",
        "adapt_network('roads', kind => 'stream', ids => ARRAY[1])",
        "adapt_rivers('roads')",
        "measure_roads('roads')",
        "assess_roads('roads')",
        "snakes.find_bridges('roads')",
        "adapt_geometry(ST_Collect(geom)) FROM roads",
    ):
        with refused(tx, "54000", words):
            tx.execute(f"SELECT {call}")


def test_a_junction_at_the_limit_is_taken(tx):
    load(tx, STAR, 100)
    assert one(tx, "SELECT features FROM adapt_network('roads', dry_run => true)") == 100
