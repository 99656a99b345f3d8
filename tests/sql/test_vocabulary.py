"""What the words and dates of common maps say about a line."""

from datetime import date

import pytest

import pgsnakes
from tests.support.terrain import FORK, add_terrain, load_lines, one, refused, rows

OPEN, HIDDEN, BRIDGE, PASSED_OVER = (True, False, False), (True, True, False), (True, False, True), None


@pytest.fixture
def plain(tx):
    add_terrain(tx)
    load_lines(tx, FORK[:1])
    return tx


def state(db, kind):
    run = one(db, "SELECT snakes._plan_network('roads', NULL, %s, NULL, NULL, 30, true, NULL)", kind)
    query = "SELECT true, underground, on_bridge FROM snakes._features WHERE run_id = %s AND block IS NOT NULL"
    return next(iter(rows(db, query, run)), None)


def with_columns(db, columns):
    db.execute(f"CREATE TABLE wide AS SELECT *, {columns} FROM roads; DROP TABLE roads")
    db.execute("ALTER TABLE wide ADD PRIMARY KEY (id); ALTER TABLE wide RENAME TO roads")


OSM = "1 AS osm_id, {}::text AS highway, {}::text AS waterway"
WORDS = [
    ("road", OSM.format("'residential'", "NULL"), OPEN),
    ("road", OSM.format("'platform'", "NULL"), PASSED_OVER),
    ("road", "'proposed' AS highway", PASSED_OVER),
    ("road", """'{"highway": "construction"}'::jsonb AS tags""", HIDDEN),
    ("road", """'"lit"=>"no","tunnel"=>"yes"' AS other_tags""", HIDDEN),
    ("stream", OSM.format("NULL", "'ditch'"), OPEN),
    ("stream", OSM.format("NULL", "'fuel'"), PASSED_OVER),
    ("stream", "'weir' AS waterway", PASSED_OVER),
    ("stream", "'Rhine' AS waterway", OPEN),
    ("stream", '460 AS "FType", 46006 AS "FCode"', OPEN),
    ("stream", '428 AS "FType"', HIDDEN),
    ("stream", "42803.0 AS fcode", HIDDEN),
    ("stream", "'Coastline' AS ftype", PASSED_OVER),
    ("stream", "'Conduit forcé' AS nature", HIDDEN),
    ("road", "'-1' AS position_par_rapport_au_sol", HIDDEN),
    ("road", '1 AS "POS_SOL"', BRIDGE),
    ("road", "'Gué ou radier' AS pos_sol, 'En service' AS etat", OPEN),
    ("road", "'Bac ou liaison maritime' AS nature", PASSED_OVER),
    ("road", """'[{"values": ["is_link", "is_tunnel"]}]'::json AS road_flags""", HIDDEN),
    ("road", "'{is_bridge}'::text[] AS road_flags, 'road' AS subtype", BRIDGE),
    ("road", "'rail' AS subtype", PASSED_OVER),
    ("road", "4000 AS zustand", HIDDEN),
]


def test_the_words_of_maps(plain):
    for kind, columns, expected in WORDS:
        with plain.transaction(force_rollback=True):
            with_columns(plain, columns)
            assert state(plain, kind) == expected, columns


def test_a_record_overrules_the_words_that_it_is_about(plain):
    with_columns(plain, """'rail' AS subtype, 428 AS "FType" """)
    plain.execute("SELECT snakes.configure_layer('roads', alive => 'id > 0')")
    assert state(plain, "road") == PASSED_OVER
    plain.execute("SELECT snakes.configure_layer('roads', alive => $$subtype = 'rail'$$, tunnel => 'FType = 420')")
    assert state(plain, "road") == OPEN


def since(db):
    expression = one(db, "SELECT snakes._since_sql(snakes._operated_layer('roads'))")
    return one(db, f"SELECT ({expression})::text FROM roads t")


def test_since_when_a_feature_exists(plain):
    for columns, expected in [
        ("'primary' AS highway, '2021-05-03' AS start_date", "2021-05-03"),
        ("""'{"highway": "primary", "start_date": "2020-02"}'::json AS tags""", "2020-02-29"),
        ("2019 AS year_built", "2019-12-31"),
        ("'C19' AS opening_date", None),
        ("date '2021-05-03' AS start_date, now() AS beginnt, now() AS last_edited", None),
    ]:
        with plain.transaction(force_rollback=True):
            with_columns(plain, columns)
            assert since(plain) == expected, columns
    with_columns(plain, "date '2021-05-03' AS gebaut")
    plain.execute("SELECT snakes.configure_layer('roads', since => 'gebaut'); SET LOCAL DateStyle = German")
    assert since(plain) == "03.05.2021"


def test_a_survey_records_the_date_of_its_flight(plain):
    pgsnakes.Database(plain).add_survey("synthetic", "dtm", replace=True, flown=date(2021, 3, 15))
    assert one(plain, "SELECT flown FROM snakes.surveys") == date(2021, 3, 15)
    with refused(plain, "22023", "flown is out of range"):
        plain.execute("SELECT snakes.add_survey('later', 'dtm', flown => 'infinity')")
