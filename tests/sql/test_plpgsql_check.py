"""Static analysis of every PL/pgSQL function of the extension.

It has a backend of its own: one that has checked functions which it had already run can crash when it runs them again.
"""

FUNCTIONS = """
    SELECT p.oid, p.oid::regprocedure::text, p.prorettype::regtype::text,
           t.tgrelid, t.tgoldtable, t.tgnewtable
    FROM pg_proc p
    JOIN pg_language l ON l.oid = p.prolang AND l.lanname = 'plpgsql'
    JOIN pg_depend d ON (d.classid, d.objid, d.deptype) = ('pg_proc'::regclass, p.oid, 'e')
    JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'pgsnakes'
    LEFT JOIN pg_trigger t ON t.tgfoid = p.oid
"""

# Stands in for a user's layer, for the trigger functions that have no trigger until a user asks for one.
LAYER = """
    CREATE TABLE layer (
        id integer PRIMARY KEY, geom geometry(LineString, 25832),
        qa_status text, qa_flags text[], qa_confidence double precision, qa_shift double precision, qa_run_id bigint
    )
"""


def findings(connection):
    connection.execute("CREATE EXTENSION plpgsql_check")
    connection.execute(LAYER)
    [(layer,)] = connection.execute("SELECT 'layer'::regclass::oid")
    found = []
    for oid, name, returns, table, old_rows, new_rows in connection.execute(FUNCTIONS).fetchall():
        rows = connection.execute(
            """SELECT lineno, level, message
               FROM plpgsql_check_function_tb(%s::oid::regprocedure, %s::oid::regclass, oldtable => %s::name,
                                              newtable => %s::name, fatal_errors => false, extra_warnings => false)""",
            [oid, (table or layer) if returns == "trigger" else 0, old_rows, new_rows],
        )
        found += [f"{name}, line {line}, {level}: {message}" for line, level, message in rows]
    return found


def test_plpgsql_check_finds_nothing(db):
    found = findings(db)
    assert not found, "\n".join(found)


def test_a_faulty_trigger_function_would_be_found(db):
    db.execute("""CREATE FUNCTION faulty() RETURNS trigger LANGUAGE plpgsql
                  AS $$ BEGIN NEW.absent := 1; RETURN NEW; END $$;
                  ALTER EXTENSION pgsnakes ADD FUNCTION faulty""")
    assert any(finding.startswith("faulty()") and "absent" in finding for finding in findings(db))
