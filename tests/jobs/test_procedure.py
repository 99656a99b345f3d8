"""Long jobs in SQL, on synthetic terrain."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.support.terrain import (
    adapt,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    one,
    refused,
    rows,
    street_grid,
)
from tests.support.watching import CALL, barrier, begun, leftovers, results


def call(url, statement=CALL):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("SET default_transaction_isolation = 'serializable'")
        return connection.execute(statement).fetchone()


def test_a_job_is_one_run_that_equals_the_select_and_reverts(town, expected):
    before, notices = geometries(town), []
    town.add_notice_handler(keep := lambda notice: notices.append(notice.message_primary))
    run, features, moved, _, skipped = town.execute(CALL).fetchone()
    town.remove_notice_handler(keep)
    assert (features, moved, skipped) == (24, 24, 0)
    assert results(town) == expected
    assert joined_pairs(geometries(town)) == joined_pairs(before)
    assert any("1 of 4 blocks solved, about" in notice for notice in notices)
    assert rows(town, "SELECT run_id, state FROM snakes.runs") == [(run, "done")]
    assert leftovers(town) == 0
    assert one(town, f"CALL snakes.resume_job({run})") == run
    assert one(town, "SELECT snakes.revert_run(%s)", run) == 24
    assert [line.wkb for line in geometries(town)] == [line.wkb for line in before]


def test_the_order_of_the_blocks_does_not_matter(town, expected):
    run = begun(town, solved=0)
    for block in (4, 2, 3, 2):
        town.execute("SELECT snakes._solve_block(%s, %s)", [run, block])
    assert one(town, CALL) == run
    assert results(town) == expected


def test_a_second_session_joins_and_takes_over_from_a_killed_one(town, url, expected):
    before = layer_bytes(town)
    with ThreadPoolExecutor() as threads:
        with barrier(url) as halted:
            calls = [threads.submit(call, url) for _ in range(2)]
            victim, _ = halted(2)
            assert rows(town, "SELECT blocks, blocks_done, workers FROM snakes.jobs") == [(4, 0, 2)]
            assert one(town, "SELECT pg_terminate_backend(%s, 60000)", victim)
            assert layer_bytes(town) == before
        assert sorted(future.exception() is None for future in calls) == [False, True]
    assert results(town) == expected
    assert one(town, "SELECT count(*) FROM snakes.runs") == 1


def test_an_unfinished_job_shows_its_progress_and_keeps_other_runs_off(town):
    before, run = layer_bytes(town), begun(town)
    [(done, km, km_done, workers, left)] = rows(
        town, "SELECT blocks_done, km, km_done, workers, time_left FROM snakes.jobs"
    )
    assert (done, km, workers) == (1, pytest.approx(1.8), 0)
    assert 0 < km_done < km and left is not None
    with refused(town, "55006", "has an unfinished job"):
        adapt(town)
    with pytest.raises(psycopg.errors.ObjectInUse):
        town.execute("CALL adapt_network_job('roads', search_radius => 20)")
    with refused(town, "55000", "cannot revert"):
        town.execute("SELECT snakes.revert_run(%s)", [run])

    town.execute("SELECT snakes.abandon_job(%s)", [run])
    assert layer_bytes(town) == before
    assert leftovers(town) == 0
    with pytest.raises(psycopg.Error, match="It was abandoned"):
        town.execute(f"CALL snakes.resume_job({run})")
    with refused(town, "55000", "not an unfinished job"):
        town.execute("SELECT snakes.abandon_job(%s)", [run])
    assert town.execute("CALL adapt_network_job('roads', ids => ARRAY[1, 2], dry_run => true)").fetchone()[1] == 2
    assert layer_bytes(town) == before


def test_edits_and_small_runs_during_a_job_are_kept(town):
    joined, run = joined_pairs(geometries(town)), begun(town, solved=4)
    town.execute("UPDATE roads SET geom = ST_Segmentize(geom, 30) WHERE id = 2; DELETE FROM roads WHERE id = 24")
    assert adapt(town, "ids => ARRAY[9]").moved == 1
    edited = rows(town, "SELECT geom::text FROM roads WHERE id IN (2, 9) ORDER BY id")
    assert town.execute(f"CALL snakes.resume_job({run})").fetchone()[-1] == 3
    assert rows(town, "SELECT geom::text FROM roads WHERE id IN (2, 9) ORDER BY id") == edited
    assert joined_pairs(geometries(town)) == {pair for pair in joined if 23 not in pair}


def test_a_job_follows_a_rename_and_outlives_a_drop(town):
    run = begun(town)
    town.execute("ALTER TABLE roads RENAME TO streets")
    assert one(town, "SELECT layer::text FROM snakes.jobs") == "streets"
    town.execute("DROP TABLE streets")
    with pytest.raises(psycopg.errors.UndefinedTable, match="is gone"):
        town.execute(f"CALL snakes.resume_job({run})")
    town.execute("SELECT snakes.abandon_job(%s)", [run])
    assert leftovers(town) == 0
    load_lines(town, street_grid()[:0])
    assert town.execute(CALL).fetchone()[1:] == (0, 0, 0, 0)


@pytest.mark.parametrize(
    "statement",
    [
        "CALL adapt_network_job(NULL)",
        "CALL adapt_network_job('roads', survey => '')",
        "CALL adapt_network_job('roads', kind => NULL)",
        "CALL adapt_network_job('roads', search_radius => 'NaN')",
        "CALL adapt_network_job('roads', search_radius => -1)",
        "CALL adapt_network_job('roads', dry_run => NULL)",
        "CALL adapt_network_job('roads', options => '[]')",
        "CALL adapt_network_job('roads', area => 'POINT(NaN 0)')",
        "CALL snakes.resume_job(NULL)",
        "CALL snakes.resume_job(-1)",
        "SELECT snakes.abandon_job(NULL)",
        "SELECT snakes.abandon_job(9223372036854775807)",
    ],
)
def test_bad_arguments_are_explained_and_leave_no_job(town, statement):
    with pytest.raises(psycopg.Error) as caught:
        town.execute(statement)
    assert caught.value.diag.message_hint
    assert one(town, "SELECT count(*) FROM snakes.runs") == 0


@pytest.fixture
def office(town):
    roles = "job_author, job_colleague, job_reader, job_stranger"
    town.execute("; ".join(f"CREATE ROLE {role}" for role in roles.split(", ")))
    town.execute("""
        SELECT snakes.grant_rights('roads', 'job_author', 'operator'), snakes.grant_rights('roads', 'job_reader'),
               snakes.grant_rights('roads', 'job_colleague', 'operator')""")
    yield town
    town.execute(f"RESET ROLE; DROP OWNED BY {roles}; DROP ROLE {roles}")


def test_only_its_author_works_on_a_job_and_any_operator_may_abandon_it(office, expected):
    office.execute("SET ROLE job_author")
    run = begun(office)
    office.execute("SET ROLE job_stranger")
    assert (rows(office, "TABLE snakes.jobs"), leftovers(office)) == ([], 0)
    with refused(office, "42704", "there is no run"):
        office.execute("SELECT snakes.abandon_job(%s)", [run])

    office.execute("SET ROLE job_reader")
    assert one(office, "SELECT blocks_done FROM snakes.jobs") == 1
    for statement in (CALL, f"CALL snakes.resume_job({run})", f"SELECT snakes.abandon_job({run})"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            office.execute(statement)

    office.execute("SET ROLE job_colleague")
    assert office.execute("DELETE FROM snakes._staged").rowcount == 0
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="belongs to role job_author"):
        office.execute(f"CALL snakes.resume_job({run})")
    office.execute("SELECT snakes.abandon_job(%s)", [run])
    assert leftovers(office) == 0
    office.execute(CALL)
    assert results(office) == expected


def test_the_procedures_need_nothing_of_the_search_path(town, url, expected):
    town.execute("""
        CREATE SCHEMA decoy;
        CREATE DOMAIN decoy.text AS integer; CREATE DOMAIN decoy.timestamptz AS integer;
        CREATE FUNCTION decoy.clock_timestamp() RETURNS integer RETURN 1""")
    with psycopg.connect(url, autocommit=True, options="-c search_path=decoy,pg_catalog") as connection:
        connection.execute(CALL.replace("adapt_network_job('", "public.adapt_network_job('public."))
    assert results(town) == expected
