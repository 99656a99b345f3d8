"""Dumps, rights, renames and drops, in a database that uses every part of the extension."""

import subprocess

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from tests.support.agency import HOUSES, KEY, LAYERS, PATHS, RIVERS, ROADS, SHAPE, STREAMS, call, contents, undone
from tests.support.terrain import one, place, rows

OPEN_TO_ALL = {
    "surveys",
    "survey_layers",
    "layers",
    "watches",
    "layer_settings",
    "flag_kinds",
    "_options",
    "assessment_reasons",
}
"""They hold names and settings, and nothing of any feature."""
FOR_OWNERS = {
    *("build_topology", "configure_layer", "create_qa_views", "drop_qa_views", "drop_survey", "grant_rights"),
    *("prepare_assessment", "prepare_layer", "store_evidence", "unwatch", "watch"),
}
FOR_READERS = {"accuracy", "compare"}


@pytest.fixture
def db(agency):
    with agency.db.transaction(force_rollback=True):
        yield agency.db


def relations(db, kinds="rv"):
    """Those of the extension and of the user."""
    listing = """
        SELECT oid::regclass::text FROM pg_class
        WHERE relnamespace IN ('snakes'::regnamespace, '"A b"'::regnamespace) AND strpos(%s, relkind::text) > 0"""
    return sorted(name for (name,) in rows(db, listing, kinds))


def outcomes(db, agency, replacing=None, procedures=False):
    """The SQLSTATE of each example call that fails. `replacing` maps old arguments to new ones."""
    failed = {}
    for name, routine in agency.routines.items():
        if routine.is_procedure == procedures:
            try:
                with undone(db, routine):
                    call(db, routine, {k: (replacing or {}).get(v, v) for k, v in agency.examples[name].items()})
            except psycopg.Error as error:
                failed[name] = error.sqlstate
    return failed


def functions(agency):
    return {name for name, routine in agency.routines.items() if not routine.is_procedure}


def test_everything_is_whole_after_a_restore_and_goes_on_working(server, agency, tmp_path):
    agency.db.execute(f"""
        CREATE TABLE doomed (LIKE {PATHS} INCLUDING INDEXES); INSERT INTO doomed TABLE {PATHS};
        SELECT verbs.adapt_network('doomed'), snakes.watch('doomed'); DROP TABLE doomed""")
    subprocess.run(["pg_dump", "-Fc", "-f", tmp_path / "dump", agency.url], check=True)
    with server.scratch() as url, psycopg.connect(url, autocommit=True) as copy:
        copy.execute("DROP EXTENSION pgsnakes, postgis_raster, postgis CASCADE")
        subprocess.run(["pg_restore", "--exit-on-error", "--jobs=2", "-d", url, tmp_path / "dump"], check=True)
        assert relations(copy) == relations(agency.db)
        # The entry of the dropped layer is left out.
        whole = [name for name in relations(copy) if name != "snakes.layers"]
        assert contents(copy, whole) == contents(agency.db, whole)
        agency.db.execute("DELETE FROM snakes.runs WHERE layer_name = 'public.doomed'")
        assert outcomes(copy, agency) == {}

        river_run = one(copy, "SELECT run_id FROM snakes.runs WHERE kind = 'river'")
        mapped = one(copy, "SELECT old_geom FROM snakes.changes WHERE moved AND run_id = %s", river_run)
        copy.execute("SELECT snakes.revert_run(%s)", [river_run])
        assert one(copy, f"SELECT {SHAPE} FROM {RIVERS}") == mapped

        review = ROADS[:-1] + '_qa_review"'
        copy.execute(f"INSERT INTO {ROADS} ({SHAPE}) VALUES ('{place('LINESTRING(64 15, 64 50)')}')")
        copy.execute(f"UPDATE {review} SET qa_status = 'accepted', note = 'restored' WHERE id = 5")
        assert rows(copy, "SELECT note FROM snakes.decisions ORDER BY decision_id") == [("seen",), ("restored",)]
        assert rows(copy, "SELECT feature_key FROM snakes.queue ORDER BY item_id") == [("4",), ("5",)]
        assert outcomes(copy, agency, procedures=True) == {}
        assert rows(copy, "SELECT FROM snakes.queue UNION ALL SELECT FROM snakes.jobs") == []
        assert one(copy, f"SELECT qa_shift FROM {ROADS} WHERE {KEY} = 4") > 3


def test_a_role_that_is_no_superuser_makes_the_same_backup(agency):
    def dump(url):
        text = subprocess.run(["pg_dump", "--data-only", url], check=True, capture_output=True, text=True).stdout
        return [line for line in text.splitlines() if not line.startswith(("\\restrict", "\\unrestrict"))]

    agency.db.execute("CREATE ROLE backup LOGIN BYPASSRLS")
    try:
        for (schema,) in rows(agency.db, "SELECT oid::regnamespace FROM pg_namespace WHERE nspname !~ '^pg_|^snakes$'"):
            agency.db.execute(f"""GRANT USAGE ON SCHEMA {schema} TO backup;
                                  GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO backup;
                                  GRANT SELECT ON ALL SEQUENCES IN SCHEMA {schema} TO backup""")
        assert dump(make_conninfo(agency.url, user="backup")) == dump(agency.url)
    finally:
        agency.db.execute("DROP OWNED BY backup; DROP ROLE backup")


@pytest.mark.parametrize("pruning", ["DELETE FROM snakes.runs WHERE run_id % 2 = 1", "TRUNCATE snakes.runs"])
def test_pruning_runs_takes_their_rows_along_and_no_others(db, pruning):
    tables = """
        SELECT attrelid::regclass::text FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
        WHERE relnamespace = 'snakes'::regnamespace AND relkind = 'r' AND attname = 'run_id' AND attnotnull"""
    everything = " UNION ALL ".join(f"SELECT run_id, '{name}' FROM {name}" for (name,) in rows(db, tables))
    before = sorted(rows(db, everything))
    db.execute(pruning)
    kept = {run for (run,) in rows(db, "SELECT run_id FROM snakes.runs")}
    assert sorted(rows(db, everything)) == [row for row in before if row[0] in kept] != before
    assert one(db, "SELECT count(*) FROM snakes.decisions") == 1


def test_a_stranger_sees_nothing_and_can_do_nothing(db, agency):
    everything = relations(db)
    db.execute("CREATE ROLE stranger; SET LOCAL ROLE stranger")
    for name in everything:
        if (
            one(db, "SELECT has_table_privilege(%s, 'SELECT')", name)
            and name.removeprefix("snakes.") not in OPEN_TO_ALL
        ):
            try:
                with db.transaction():
                    assert rows(db, f"SELECT FROM {name}") == [], name
            except psycopg.errors.InsufficientPrivilege:
                pass
    failed = outcomes(db, agency)
    assert set(failed) == functions(agency)
    assert set(failed.values()) <= {"42501", "42704"}


def grant(db, rights):
    db.execute("CREATE ROLE clerk")
    for layer in LAYERS:
        db.execute("SELECT snakes.grant_rights(%s, 'clerk', %s)", [layer, rights])


def test_a_reader_sees_the_history_and_every_view_and_changes_nothing(db, agency):
    shown = [*LAYERS, *relations(db, "v"), "snakes.runs", "snakes.changes", "snakes.flags", "snakes.decisions"]
    expected = contents(db, shown)
    grant(db, "reader")
    db.execute("SET LOCAL ROLE clerk")
    assert contents(db, shown) == expected
    assert outcomes(db, agency) == dict.fromkeys(functions(agency) - FOR_READERS, "42501")


def test_an_operator_does_all_that_alters_no_table(db, agency):
    grant(db, "operator")
    db.execute("SET LOCAL ROLE clerk")
    # The columns that these two would add are there.
    refused = FOR_OWNERS - {"prepare_layer", "prepare_assessment"} | {"add_missing"}  # An operator may insert no row.
    assert outcomes(db, agency) == dict.fromkeys(refused, "42501")


def test_an_owner_needs_no_superuser(db, agency):
    db.execute(
        """CREATE ROLE clerk; GRANT CREATE ON SCHEMA "A b" TO clerk; UPDATE snakes.surveys SET added_by = 'clerk'"""
    )
    for name in relations(db):
        if not name.startswith("snakes."):
            db.execute(f"ALTER TABLE {name} OWNER TO clerk")
    db.execute("SET LOCAL ROLE clerk")
    assert outcomes(db, agency) == {}


def test_no_setting_of_the_session_gets_in_the_way(agency):
    with psycopg.connect(agency.url) as fresh, fresh.transaction(force_rollback=True):
        fresh.execute("""
            SET quote_all_identifiers = on; SET transform_null_equals = on;
            SET extra_float_digits = -10; SET bytea_output = escape; SET DateStyle = German; SET work_mem = '64kB';
            SET search_path = ''""")
        assert outcomes(fresh, agency) == {}
        assert contents(fresh, relations(fresh, "v"))


def test_renamed_layers_go_on_working(db, agency):
    views = contents(db, [name for name in relations(db, "v") if name != "snakes.jobs"])
    renamed = {layer: f"public.layer_{n}" for n, layer in enumerate(LAYERS)}
    for n, layer in enumerate(LAYERS):
        db.execute(f"""
            ALTER TABLE {layer} RENAME {KEY} TO fid; ALTER TABLE {layer} RENAME {SHAPE} TO shape;
            ALTER TABLE {layer} RENAME TO layer_{n}; ALTER TABLE "A b".layer_{n} SET SCHEMA public""")
    assert [name for name in views if contents(db, [name])[name] != views[name]] == []
    renamed[agency.examples["adapt_networks"]["layers"]] = f"{{{renamed[ROADS]},{renamed[PATHS]}}}"
    renamed[agency.examples["adapt_map"]["followers"]] = f"{{{renamed[HOUSES]}}}"
    assert outcomes(db, agency, renamed) == {}


def test_layers_that_are_dropped_and_loaded_again_start_afresh(db, agency):
    for layer in (ROADS, RIVERS, STREAMS, HOUSES, PATHS):
        db.execute(f"""
            CREATE TEMPORARY TABLE kept AS SELECT {KEY}, {SHAPE} FROM {layer};
            DROP TABLE {layer} CASCADE; CREATE TABLE {layer} AS TABLE kept; DROP TABLE kept;
            ALTER TABLE {layer} ADD PRIMARY KEY ({KEY})""")
    assert contents(db, relations(db))["snakes.changes"]
    assert outcomes(db, agency) == {"revert_run": "42P01", "rubber_sheet": "42P01"}
    db.execute("CALL snakes.process_queue()")
    assert rows(db, "SELECT FROM snakes.queue UNION ALL SELECT FROM snakes.watches") == []


def test_dropping_the_extension_leaves_every_table_and_it_can_come_back(db, agency):
    # The edges follow a run, which would also catch up on the road that was drawn since they were built.
    db.execute("SELECT snakes.build_topology(%s)", [ROADS])
    tables = contents(db, [name for name in relations(db, "r") if not name.startswith("snakes.")])
    with pytest.raises(psycopg.errors.DependentObjectsStillExist), db.transaction():
        db.execute("DROP EXTENSION pgsnakes")
    db.execute("DROP EXTENSION pgsnakes CASCADE")
    assert contents(db, tables) == tables
    assert one(db, "SELECT to_regnamespace('snakes')") is None
    assert rows(db, "SELECT tgname FROM pg_trigger WHERE NOT tgisinternal") == []

    db.execute("CREATE EXTENSION pgsnakes SCHEMA verbs")
    call(db, agency.routines["add_survey"], agency.examples["add_survey"])
    run = one(db, "SELECT run_id FROM verbs.adapt_network(%s)", ROADS)
    db.execute("SELECT snakes.create_qa_views(%s)", [ROADS])
    db.execute("SELECT snakes.revert_run(%s)", [run])
    assert contents(db, tables) == tables
