"""The views for a GIS, and who may do what through them."""

import psycopg
import pytest

from tests.support.office import SPUR, acting_as, decisions, draw, error_of, exact, queued, statuses, warnings_of
from tests.support.terrain import FORK, SRID, adapt, add_terrain, load_lines, one, place, refused, rows

TOPICS = ("review", "flags", "before", "after", "shifts", "runs", "decisions", "places")
INVENTED = "LINESTRING(190 190, 230 230)"
OUTSIDE = "LINESTRING(900 900, 950 950)"


@pytest.fixture(scope="module")
def adapted(warm_connection):
    db = warm_connection
    with db.transaction(force_rollback=True):
        add_terrain(db)
        load_lines(db, [*FORK, INVENTED, OUTSIDE])
        mapped = exact(db)
        adapt(db)
        db.execute("""
            SELECT snakes.create_qa_views('roads'), snakes.reject('roads', 3);
            CREATE ROLE operator; CREATE ROLE reader; CREATE ROLE stranger;
            SELECT snakes.grant_rights('roads', 'operator', 'operator'), snakes.grant_rights('roads', 'reader')""")
        yield mapped


@pytest.fixture
def tx(adapted, tx):
    tx.execute("SELECT setval('roads_id_seq', 5)")
    return tx


def denied(db, statement):
    with pytest.raises(psycopg.errors.InsufficientPrivilege), db.transaction():
        db.execute(statement)


@pytest.mark.parametrize("topic", TOPICS)
def test_each_view_has_a_key_and_a_typed_geometry_and_is_for_readers_only(tx, topic):
    view = f"roads_qa_{topic}"
    [(type_, srid)] = rows(tx, "SELECT type, srid FROM geometry_columns WHERE f_table_name = %s", view)
    assert (type_ != "GEOMETRY", srid) == (True, SRID)
    with acting_as(tx, "reader"):
        keys = [key for (key,) in rows(tx, f"SELECT id FROM {view} WHERE NOT ST_IsEmpty(geom)")]
    assert keys
    assert len(set(keys)) == len(keys)
    assert all(isinstance(key, int) for key in keys)
    with acting_as(tx, "stranger"):
        if topic in ("runs", "decisions"):
            assert one(tx, f"SELECT count(*) FROM {view}") == 0
        else:
            denied(tx, f"SELECT * FROM {view}")


def test_the_queue_is_worst_first_and_before_is_the_map(tx, adapted):
    review = rows(tx, "SELECT id, qa_status, cause, action FROM roads_qa_review")
    assert [status for _, status, *_ in review] == ["not_found", "review", "review", "no_data"]
    assert all(cause and action for *_, cause, action in review)
    adapt(tx)
    assert exact(tx, "roads_qa_before") == adapted
    assert exact(tx, "roads_qa_after") == exact(tx)
    assert 2.5 < one(tx, "SELECT avg(shift) FROM roads_qa_shifts WHERE feature_key = '1'") < 6


def test_only_an_operator_decides_and_nobody_forges_the_record(tx):
    with acting_as(tx, "reader"):
        denied(tx, "UPDATE roads_qa_review SET qa_status = 'accepted'")
        denied(tx, "SELECT snakes.reject('roads', 1)")
        layer = one(tx, "SELECT snakes._layer_id('roads')")
        denied(tx, f"INSERT INTO snakes.decisions (layer_id, feature_key, decision) VALUES ({layer}, 1, 'accepted')")
        denied(tx, f"INSERT INTO snakes.queue (layer_id, feature_key, reason) VALUES ({layer}, 1, 'edit')")
        denied(tx, f"INSERT INTO snakes.queue (layer_id, area, reason) VALUES ({layer}, 'POINT(0 0)', 'lidar')")
    with acting_as(tx, "operator"):
        tx.execute("UPDATE roads_qa_review SET qa_status = 'rejected' WHERE id = 1")
        denied(tx, "UPDATE snakes.decisions SET decided_by = 'reader'")
        denied(tx, "DELETE FROM snakes.decisions")
        for verb in ("watch", "unwatch", "create_qa_views", "drop_qa_views"):
            with refused(tx, "42501", "permission denied for layer"):
                tx.execute(f"SELECT snakes.{verb}('roads')")
    assert one(tx, "SELECT decided_by FROM snakes.decisions WHERE feature_key = '1'") == "operator"
    with pytest.raises(psycopg.Error, match="cannot delete from view"), tx.transaction():
        tx.execute("DELETE FROM roads_qa_review")


def test_row_policies_hold_in_the_views(tx):
    tx.execute("ALTER TABLE roads ENABLE ROW LEVEL SECURITY; CREATE POLICY see ON roads USING (id = 4)")
    with acting_as(tx, "reader"):
        for topic in set(TOPICS) - {"runs"}:
            assert set(rows(tx, f"SELECT feature_key FROM roads_qa_{topic}")) <= {("4",)}


def test_roles_with_few_rights_keep_their_edits_and_an_operator_finishes_them(tx):
    tx.execute("""SELECT snakes.watch('roads'); GRANT INSERT ON roads, dtm TO stranger; GRANT SELECT ON dtm TO stranger;
                  GRANT USAGE ON roads_id_seq, dtm_rid_seq TO stranger""")
    with acting_as(tx, "stranger"), warnings_of(tx):
        tx.execute("INSERT INTO roads (geom) VALUES (%s)", [place(SPUR)])
        tx.execute("INSERT INTO dtm (rast) SELECT ST_SetUpperLeft(rast, 0, 0) FROM dtm LIMIT 1")
    assert [key for key, _ in queued(tx)] == ["6", None]
    with acting_as(tx, "reader"):
        tx.execute("CALL snakes.process_queue(); DELETE FROM snakes.queue; DELETE FROM snakes.watches")
    assert len(queued(tx)) == 2
    with acting_as(tx, "operator"):
        tx.execute("CALL snakes.process_queue()")
    assert queued(tx) == []
    assert error_of(tx, 6) < 1


def test_odd_names_and_keys(tx):
    table = '"A b"."x""; DROP TABLE dtm; %s $1 ' + "ü" * 15 + '"'
    tx.execute(f"""
        CREATE SCHEMA "A b";
        CREATE TABLE {table} AS
        SELECT '{{it''s %s ' || id || '}}' AS "Key %I", ST_Force3D(geom)::geometry AS "g"" %s $q$", 1 AS t, 2 AS geom,
               3 AS feature_key FROM roads_qa_before WHERE id < 4;
        ALTER TABLE {table} ADD PRIMARY KEY ("Key %I")""")
    tx.execute("SELECT snakes.watch(%s)", [table])
    views = [view for (view,) in rows(tx, "SELECT snakes.create_qa_views(%s)", table)]
    with warnings_of(tx) as warnings:
        tx.execute(f"UPDATE {table} SET qa_status = 'pending'")
        assert one(tx, "SELECT snakes.reject(%s, %s)", table, "{it's %s 3}") == 1
        keys = rows(tx, f"SELECT id FROM {views[0]} ORDER BY feature_key")
        tx.execute(f"UPDATE {views[0]} SET geom = ST_Translate(geom, 1, 0) WHERE id = {keys[0][0]}")
    assert warnings == []
    assert decisions(tx)[1:] == [("{it's %s 3}", "rejected"), ("{it's %s 1}", "corrected")]
    assert rows(tx, f"SELECT id FROM {views[0]}") == keys[1:]
    assert rows(tx, f"SELECT DISTINCT GeometryType(geom), ST_NDims(geom) FROM {views[3]}") == [("MULTILINESTRING", 3)]
    assert all(rows(tx, f"SELECT * FROM {view}") for view in views)


def test_renaming_a_layer_and_its_columns_wedges_nothing(tx):
    tx.execute("""
        SELECT snakes.watch('roads'); CREATE VIEW mine AS SELECT id FROM roads_qa_review;
        CREATE SCHEMA elsewhere; ALTER TABLE roads SET SCHEMA elsewhere; ALTER TABLE elsewhere.roads RENAME TO ways;
        ALTER TABLE elsewhere.ways RENAME geom TO shape; ALTER TABLE elsewhere.ways RENAME id TO gid""")
    tx.execute("INSERT INTO elsewhere.ways (shape) VALUES (%s)", [place(SPUR)])
    tx.execute("UPDATE roads_qa_review SET qa_status = 'rejected' WHERE id = 1")
    assert one(tx, "SELECT qa_shift FROM elsewhere.ways WHERE gid = 6") > 2
    assert one(tx, "SELECT count(*) FROM snakes.create_qa_views('elsewhere.ways')") == len(TOPICS)
    assert one(tx, "SELECT to_regclass('roads_qa_review')") is None
    assert rows(tx, "SELECT id FROM mine") == rows(tx, "SELECT id FROM elsewhere.ways_qa_review")


def test_history_is_shown_in_the_new_system_of_a_reprojected_layer(tx):
    tx.execute("""
        SELECT snakes.drop_qa_views('roads');
        ALTER TABLE roads ALTER geom TYPE geometry(LineString, 25833) USING ST_Transform(geom, 25833);
        SELECT snakes.create_qa_views('roads')""")
    for topic in ("flags", "runs", "decisions"):
        assert one(tx, f"SELECT max((SELECT min(v.geom <-> r.geom) FROM roads r)) < 10 FROM roads_qa_{topic} v")


def test_dropping_a_layer_wedges_nothing(tx):
    tx.execute("SELECT snakes.watch('roads', mode => 'deferred')")
    draw(tx, SPUR)
    tx.execute("DROP TABLE roads CASCADE; UPDATE dtm SET rast = ST_SetUpperLeft(rast, 0, 0) WHERE rid = 1")
    load_lines(tx, FORK)
    tx.execute("SELECT snakes.create_qa_views('roads'); CALL snakes.process_queue()")
    assert queued(tx) == rows(tx, "SELECT * FROM snakes.watches") == rows(tx, "SELECT * FROM roads_qa_decisions") == []


def test_a_layer_that_lost_its_key_or_status_stays_editable(tx):
    tx.execute("SELECT snakes.watch('roads')")
    for damage in ("DROP CONSTRAINT roads_pkey", "DROP COLUMN qa_status CASCADE"):
        with tx.transaction(force_rollback=True), warnings_of(tx) as warnings:
            tx.execute(f"ALTER TABLE roads {damage}")
            assert tx.execute("UPDATE roads SET geom = ST_Translate(geom, 1, 0)").rowcount == 5
            assert "cannot follow the edits" in warnings[0]
            tx.execute("SELECT snakes.unwatch('roads'), snakes.drop_qa_views('roads')")
            assert one(tx, "SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'pgsnakes%%'") == 0


def test_a_name_that_is_taken_is_left_alone(tx):
    load_lines(tx, FORK, table="other")
    tx.execute("CREATE VIEW other_qa_flags AS SELECT id FROM other")
    with refused(tx, "42P07", "other_qa_flags already exists"):
        tx.execute("SELECT snakes.create_qa_views('other')")
    tx.execute("SELECT snakes.drop_qa_views('other')")
    assert one(tx, "SELECT count(*) FROM other_qa_flags") == 3
    assert statuses(tx)[2] == "rejected"
