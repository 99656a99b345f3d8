"""Rules for every object of the extension, read from the catalogue."""

import re
from collections import Counter, defaultdict

from pgsnakes._postgres.extension.sources import current_sources
from tests.support.terrain import rows

MEMBER = """
    JOIN pg_depend d ON (d.classid, d.objid, d.deptype) = (x.tableoid, x.oid, 'e')
    JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'pgsnakes'
"""


def test_no_function_borrows_rights_or_depends_on_the_caller_s_search_path(tx):
    # A body in standard SQL is bound when it is created.
    loose = f"""
        SELECT x.oid::regprocedure::text FROM pg_proc x {MEMBER}
        WHERE x.prosecdef OR (x.prosqlbody IS NULL AND x.prokind <> 'p' AND NOT EXISTS (
            SELECT FROM unnest(x.proconfig) c WHERE c ~ '^search_path=pg_catalog, .*pg_temp$'))"""
    assert rows(tx, loose) == []


def test_procedures_which_cannot_pin_it_qualify_every_call_and_use_no_operator(tx):
    procedures = rows(tx, f"SELECT x.proname, x.prosrc FROM pg_proc x {MEMBER} WHERE x.prokind = 'p'")
    assert procedures
    for name, source in procedures:
        code = re.sub(r"'[^']*'|--.*|:=|=>|\b(DETAIL|HINT) =", "", source)
        assert re.findall(r"(?<![.\w])\w+\(|[-+*/<>=~|&]|::\w+\b(?!\.)|\b(?:IN|LIKE|BETWEEN) [('\d]", code) == [], name


def test_python_runs_in_the_backend_that_imported_it(tx):
    parallel = f"""
        SELECT x.proname FROM pg_proc x {MEMBER} JOIN pg_language l ON l.oid = x.prolang
        WHERE l.lanname = 'plpython3u' AND x.proparallel = 's'"""
    assert rows(tx, parallel) == []


def test_every_table_and_sequence_is_dumped(tx):
    left_out = """
        SELECT c.relname FROM pg_class c, pg_extension e
        WHERE c.relnamespace = 'snakes'::regnamespace AND c.relkind IN ('r', 'p', 'S')
          AND e.extname = 'pgsnakes' AND c.oid <> ALL (e.extconfig)"""
    assert rows(tx, left_out) == []


def test_no_foreign_key_trips_a_parallel_restore(tx):
    assert (
        rows(tx, "SELECT conname FROM pg_constraint WHERE contype = 'f' AND connamespace = 'snakes'::regnamespace")
        == []
    )


def test_every_table_has_row_security_and_no_view_of_a_table_borrows_rights(tx):
    open_ = f"""
        SELECT x.relname FROM pg_class x {MEMBER}
        WHERE x.relkind IN ('r', 'p') AND NOT x.relrowsecurity
           OR x.relkind = 'v' AND pg_get_viewdef(x.oid) ~ 'snakes\\.'
              AND (x.reloptions @> '{{security_invoker=true}}') IS NOT TRUE"""
    assert rows(tx, open_) == []


def test_no_file_replaces_the_function_of_another():
    text = "\n".join(current_sources().sql.values())
    defined = Counter(re.findall(r"^CREATE OR REPLACE (?:FUNCTION|PROCEDURE|VIEW) ([^\s(]+)", text, re.MULTILINE))
    assert [name for name, count in defined.items() if count > 1] == []


def test_sql_refers_only_to_what_is_loaded_before_it():
    """The files of review/ are one unit: an edit leads to a decision, and a decision to the queue."""
    units = defaultdict(str)
    for name, text in current_sources().sql.items():
        units["review/" if name.startswith("review/") else name] += re.sub(r"--.*|(?m:^COMMENT ON[^$]*?';$)", "", text)
    definition = r"^CREATE OR REPLACE (?:FUNCTION|PROCEDURE|VIEW) ((?:snakes|@extschema@)\.\w+)"
    # A hint may name any public routine. Types are made by the migrations.
    use = r"snakes\._\w+(?=\()|(?:(?<=PERFORM )|(?<=FROM )|(?<=JOIN ))snakes\.\w+|@extschema@\.\w+"
    later = set(re.findall(definition, "".join(units.values()), re.M))
    too_early = []
    for name, text in units.items():
        later -= set(re.findall(definition, text, re.M))
        too_early += [f"{name}: {each}" for each in sorted(later.intersection(re.findall(use, text)))]
    assert too_early == []
