"""The flags that release 0.1.0 has stored become places."""

import psycopg

from pgsnakes._postgres.extension.scripts import script
from pgsnakes._postgres.extension.sources import current_sources
from pgsnakes._postgres.server.private import PrivateServer
from tests.support.office import acting_as, flagged_roads, places, reshape, statuses
from tests.support.releases import released
from tests.support.terrain import FORK, adapt, add_terrain, load_lines, one, rows


def test_an_update_lists_them_and_the_earlier_views_and_triggers_go_on(tmp_path):
    before, after = PrivateServer(tmp_path, released("0.1.0", tmp_path)), PrivateServer(tmp_path, current_sources())
    try:
        with psycopg.connect(before.start(), autocommit=True) as db:
            add_terrain(db)
            doubtful = [f"LINESTRING(190 {y}, 230 {y + 5})" for y in (185, 205, 225)]
            load_lines(db, [FORK[0], "LINESTRING(900 0, 950 0)", *doubtful])
            db.execute("CREATE ROLE keeper; ALTER TABLE roads OWNER TO keeper; GRANT CREATE ON SCHEMA public TO keeper")
            adapt(db)
            with acting_as(db, "keeper"):
                db.execute("SELECT snakes.create_qa_views('roads'), snakes.accept('roads', 5)")
            with after.scratch():
                db.execute("ALTER EXTENSION pgsnakes UPDATE")

            with acting_as(db, "keeper"):
                assert rows(db, "SELECT feature_key FROM roads_qa_places") == [("4",), ("3",), ("2",)]
                db.execute("SELECT snakes.accept_place(snakes.next_place('roads'))")
                db.execute("UPDATE roads_qa_review SET qa_status = 'rejected' WHERE id = 3")
                reshape(db, 2, "LINESTRING(900 9, 950 9)")
                assert statuses(db) == ["ok", "accepted", "rejected", "accepted", "accepted"]
                assert places(db) == {}
                assert rows(db, "SELECT * FROM roads_qa_flags") == []
                db.execute("SELECT snakes.reopen('roads', 5)")
                assert list(places(db)) == ["no_evidence"]
                db.execute("SELECT snakes.drop_qa_views('roads'); DROP TABLE roads")
    finally:
        after.stop()


def test_the_step_follows_the_functions_and_runs_once():
    sources = current_sources()
    first = script(sources, [], sources.releases["0.2.0"])
    assert first.index("-- migrations/0017b_places.after.sql") > first.rindex("\n-- sql/")
    assert "-- migrations/" not in script(sources, [], sources.migrations)


def test_a_layer_that_is_busy_is_named_and_the_remedy_works(db, db_url):
    add_terrain(db)
    flagged_roads(db)
    kinds = "SELECT count(kind) FROM snakes._places"
    expected, notices = one(db, kinds), []
    db.execute("UPDATE snakes._places SET kind = NULL")
    db.add_notice_handler(lambda notice: notices.append((notice.message_primary, notice.message_hint)))
    with psycopg.connect(db_url) as other:
        other.execute("SELECT snakes._try_lock_layer('roads')")
        db.execute(current_sources().migrations["0017b_places.after.sql"])
    assert notices == [("the places of layer roads are not up to date", "Call snakes.create_qa_views on it.")]
    assert one(db, kinds) == 0
    db.execute("SELECT snakes.create_qa_views('roads')")
    assert one(db, kinds) == expected > 0
