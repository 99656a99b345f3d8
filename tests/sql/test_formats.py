"""No result depends on the formats of a session."""

import psycopg
import pytest

from pgsnakes._postgres.server.private import PrivateServer
from tests.support.releases import released
from tests.support.terrain import FORK, adapt, add_terrain, geometries, load_lines, one, rows

ODD = """SET DateStyle = 'German, DMY'; SET TimeZone = 'Asia/Kathmandu'; SET IntervalStyle = sql_standard;
         SET extra_float_digits = -14; SET bytea_output = escape"""
KEYED = """
    ALTER TABLE {0} DROP CONSTRAINT {0}_pkey, ADD day date DEFAULT '2020-04-01',
        ADD moment timestamptz DEFAULT '2020-04-01 23:30Z', ADD span interval DEFAULT '-1 day -2 hours',
        ADD ratio float8 DEFAULT 0.123456789, ADD bytes bytea DEFAULT '\\x00ff', ADD price money DEFAULT 1000.5;
    ALTER TABLE {0} ADD PRIMARY KEY ({1})"""


@pytest.fixture
def plain(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    return tx


def test_a_key_has_one_spelling(plain):
    plain.execute(KEYED.format("roads", "id, day, moment, span, ratio, bytes, price"))
    mapped = geometries(plain)
    plain.execute(ODD)
    run = adapt(plain).run_id
    plain.execute("RESET ALL")
    assert one(plain, "SELECT min(feature_key)::text[] FROM snakes.changes") == [
        *("1", "2020-04-01", "2020-04-01 23:30:00+00", "-1 days -02:00:00", "0.123456789", "\\x00ff", "$1,000.50")
    ]
    plain.execute("SET LOCAL DateStyle = 'SQL, DMY'; SET LOCAL IntervalStyle = iso_8601")
    assert one(plain, "SELECT snakes.revert_run(%s)", run) == 3
    assert list(geometries(plain)) == list(mapped)


def test_the_result_of_a_run_is_the_same(plain):
    plain.execute("ALTER TABLE roads ADD width float8 DEFAULT 5.5")
    results = []
    for formats in ("RESET ALL", ODD):
        with plain.transaction(force_rollback=True):
            plain.execute(formats)
            plain.execute("SELECT adapt_network('roads', search_radius => 14.5); RESET ALL")
            results.append(rows(plain, "SELECT new_geom, confidence, shift, width FROM snakes.changes ORDER BY 1"))
    assert results[0] == results[1]


def test_a_recorded_date_keeps_the_meaning_that_it_had(plain):
    plain.execute("ALTER TABLE roads ADD day date; UPDATE roads SET day = make_date(2020, id, 20)")
    plain.execute("SET LOCAL DateStyle = 'German, DMY'")
    alive = "day < '01.03.2020' AND day::text LIKE '2020-%' AND name <> '01.03.2020'"
    plain.execute("SELECT snakes.configure_layer('roads', alive => %s)", [alive])
    assert adapt(plain, "dry_run => true").features == 2
    plain.execute("SET LOCAL DateStyle = 'ISO, MDY'")
    assert adapt(plain, "dry_run => true").features == 2


def test_history_in_the_formats_of_an_earlier_release_still_reverts(tmp_path):
    before, after = PrivateServer(tmp_path, released("0.2.0", tmp_path)), PrivateServer(tmp_path)
    styles = {"german": "German, DMY", "british": "SQL, DMY", "american": "SQL, MDY", "iso": "ISO, MDY"}
    try:
        with psycopg.connect(before.start(), autocommit=True) as user:
            add_terrain(user)
            runs = {}
            for table, style in styles.items():
                load_lines(user, FORK, table=table)
                user.execute(KEYED.format(table, "id, day, span" if table != "iso" else "id, moment"))
                mapped = list(geometries(user, table))
                user.execute(f"{ODD}; RESET extra_float_digits; SET DateStyle = '{style}'")
                runs[table] = adapt(user, table=table).run_id
                user.execute(f"SELECT snakes.create_qa_views('{table}'); RESET ALL")
        with psycopg.connect(after.start(), autocommit=True) as user:
            user.execute(ODD)
            for table, run in runs.items():
                assert one(user, f"SELECT count(*) FROM {table}_qa_before") == 3
                assert one(user, "SELECT snakes.revert_run(%s)", run) == 3
                assert list(geometries(user, table)) == mapped
    finally:
        after.stop()
