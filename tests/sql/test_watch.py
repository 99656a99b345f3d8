"""What happens when someone draws on a watched layer, or loads lidar under it."""

import pytest
import shapely

from tests.support.office import (
    SPUR,
    decisions,
    draw,
    error_of,
    exact,
    line_through,
    operations,
    queued,
    reshape,
    statuses,
    vertices,
    warnings_of,
)
from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    geometries,
    joined_pairs,
    layer_bytes,
    load_lines,
    one,
    place,
    refused,
    rows,
)


@pytest.fixture(scope="module")
def watched(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        add_terrain(warm_connection)
        load_lines(warm_connection, FORK)
        adapt(warm_connection)
        warm_connection.execute("SELECT snakes.watch('roads', 'synthetic'), snakes.create_qa_views('roads')")
        yield


@pytest.fixture
def tx(watched, tx):
    return tx


def defer(db):
    db.execute("SELECT snakes.watch('roads', mode => 'deferred')")


def draw_south(db, start):
    """A rough road from a place near the fork down the street at x = 160."""
    return draw(db, line_through(start, (164, 45), (164, 10)))


def test_drawing_and_reshaping_adapt_in_the_statement_and_other_edits_do_not(tx):
    others = exact(tx)
    key = draw(tx, SPUR)
    assert error_of(tx, key) < 1
    reshape(tx, key, "LINESTRING(256 85, 256 140)")
    assert error_of(tx, key) < 1
    tx.execute("UPDATE roads SET name = 'renamed', geom = geom; DELETE FROM roads WHERE id = 99")
    assert operations(tx) == ["adapt_network"] * 3
    assert (exact(tx)[:3], queued(tx), decisions(tx)) == (others, [], [])
    tx.execute("UPDATE roads SET qa_status = 'rejected' WHERE id = %s", [key])
    assert vertices(tx, key).tolist() == [[256, 85], [256, 140]]


def test_a_bulk_load_is_one_run(tx):
    with tx.cursor().copy("COPY roads (geom) FROM STDIN") as copy:
        for x in (64, 164, 264):
            copy.write_row([place(f"LINESTRING({x} 170, {x} 250)")])
    assert rows(tx, "SELECT features FROM snakes.runs ORDER BY run_id") == [(3,), (3,)]
    assert max(error_of(tx, key) for (key,) in rows(tx, "SELECT id FROM roads")) < 1


def test_a_road_drawn_onto_a_junction_joins_it_and_moves_no_other(tx):
    tx.execute("SELECT snakes.accept('roads', 1); UPDATE roads SET qa_status = 'review' WHERE id = 2")
    before = layer_bytes(tx)
    key = draw_south(tx, vertices(tx, 3)[0])
    assert error_of(tx, key) < 1
    assert len(joined_pairs(geometries(tx))) == 6
    assert layer_bytes(tx)[:3] == before


def side_road(db, status):
    """Draws a road that ends 5 m beside its true junction in the middle of a street, and returns that and its key."""
    street = draw(db, "LINESTRING(20 260, 140 260)", "accepted")
    db.execute("UPDATE roads SET qa_status = %s WHERE id = %s", [status, street])
    before = geometries(db)[3]
    return before, draw(db, "LINESTRING(65 260, 65 180)")


def test_a_side_road_slides_along_its_street_which_keeps_its_course_and_status(tx):
    before, key = side_road(tx, "review")
    *_, street, side = geometries(tx)
    assert vertices(tx, key)[0] == pytest.approx([60, 260], abs=0.5)
    assert joined_pairs([street, side])
    assert street.hausdorff_distance(before) < 1e-6
    assert (statuses(tx)[3:], len(operations(tx))) == (["review", "ok"], 2)
    with tx.transaction(force_rollback=True):
        tx.execute("SELECT snakes.revert_run(max(run_id)) FROM snakes.runs")
        assert geometries(tx)[3] == before
    tx.execute("SELECT snakes.reject('roads', %s)", [key])
    assert (vertices(tx, key).tolist(), geometries(tx)[3]) == ([[65, 260], [65, 180]], street)


def test_a_junction_on_an_accepted_street_stays_where_it_was_drawn(tx):
    before, key = side_road(tx, "accepted")
    assert (vertices(tx, key)[0].tolist(), geometries(tx)[3]) == ([65, 260], before)
    assert statuses(tx)[3:] == ["accepted", "review"]


def test_neighbours_that_no_run_has_seen_are_adapted_along(tx):
    load_lines(tx, FORK[:2], table="raw")
    tx.execute("SELECT snakes.watch('raw')")
    tx.execute("INSERT INTO raw (geom) VALUES (%s)", [place(FORK[2], (4, -3))])
    assert statuses(tx, "raw") == ["ok"] * 3
    assert shapely.hausdorff_distance(geometries(tx, "raw"), geometries(tx)).max() < 0.01


@pytest.mark.parametrize("statement", ["snakes.accept('roads', 3)", "snakes.reject('roads', 3)", None])
def test_reshaping_a_decided_road_or_accepting_in_the_same_edit_is_a_correction(tx, statement):
    tx.execute(f"SELECT {statement or 1}")
    points = [vertices(tx, 3)[0].tolist(), [166, 100], [166, 140]]
    status = "qa_status" if statement else "'accepted'"
    tx.execute(f"UPDATE roads SET geom = %s, qa_status = {status} WHERE id = 3", [place(line_through(*points))])
    assert vertices(tx, 3).tolist() == points
    assert (statuses(tx)[2], decisions(tx)[-1], queued(tx)) == ("accepted", ("3", "corrected"), [])


@pytest.mark.parametrize("accepted", [[], [2]])
def test_a_junction_dragged_in_a_gis_that_saves_line_by_line_stays_one(tx, accepted):
    tx.execute("SELECT snakes.accept('roads', %s::int[])", [accepted])
    junction = (165, 64)
    edits = [[vertices(tx, 1)[0], junction], [junction, vertices(tx, 2)[-1]], [junction, vertices(tx, 3)[-1]]]
    for key, points in enumerate(edits, 1):
        reshape(tx, key, line_through(*points))
    assert len(joined_pairs(geometries(tx))) == 3
    if accepted:
        assert vertices(tx, 2)[0].tolist() == [165, 64]
    else:
        assert max(error_of(tx, key) for key in (1, 2, 3)) < 1


def test_a_road_snapped_to_where_another_was_drawn_joins_it_where_it_is_now(tx):
    draw(tx, "LINESTRING(64 170, 64 264)")
    key = draw(tx, "LINESTRING(64 264, 140 264)")
    assert joined_pairs(geometries(tx)[3:]) == {(0, 1)}
    assert error_of(tx, key) < 1


def test_deferred_edits_wait_as_pending(tx):
    defer(tx)
    kept, deleted, decided = draw(tx, SPUR), draw(tx, "LINESTRING(264 85, 264 140)"), draw(tx, "LINESTRING(0 0, 9 9)")
    reshape(tx, kept, "LINESTRING(56 85, 56 140)")
    assert statuses(tx)[3:] == ["pending"] * 3
    tx.execute(f"DELETE FROM roads WHERE id = {deleted}; SELECT snakes.accept('roads', {decided})")
    tx.execute("CALL snakes.process_queue()")
    assert error_of(tx, kept) < 1
    assert rows(tx, "SELECT features FROM snakes.runs ORDER BY run_id") == [(3,), (1,)]
    assert queued(tx) == []


def test_a_failure_keeps_the_edit_and_is_tried_again(tx):
    tx.execute("ALTER TABLE dtm RENAME TO away")
    with warnings_of(tx) as warnings:
        key = draw(tx, SPUR)
        tx.execute("CALL snakes.process_queue('roads')")
    assert ["is gone" in warning for warning in warnings] == [True, True]
    assert (statuses(tx)[3], queued(tx)) == ("pending", [(str(key), 2)])
    assert "is gone" in one(tx, "SELECT cause FROM roads_qa_review WHERE id = %s", key)
    tx.execute("ALTER TABLE away RENAME TO dtm; CALL snakes.process_queue()")
    assert (error_of(tx, key) < 1, queued(tx)) == (True, [])


def test_one_bad_feature_holds_up_no_other(tx):
    bad = ["SRID=25832;LINESTRING(0 0, NaN 1)", "SRID=25832;LINESTRING(0 0, 1e7 1e7)"]
    with warnings_of(tx) as warnings:
        keys = rows(tx, "INSERT INTO roads (geom) SELECT unnest(%s::text[]) RETURNING id", [*bad, place(SPUR)])
    assert "impossible coordinates" in warnings[0]
    assert error_of(tx, keys[2][0]) < 1
    assert queued(tx) == [(str(key), 1) for (key,) in keys[:2]]


def test_a_trigger_of_the_user_that_edits_the_layer_does_not_loop(tx):
    tx.execute("""
        CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN UPDATE public.roads SET name = ST_Length(geom) WHERE id = NEW.id; RETURN NULL; END $$;
        CREATE TRIGGER stamp AFTER INSERT OR UPDATE OF geom ON roads FOR EACH ROW EXECUTE FUNCTION stamp()""")
    assert error_of(tx, draw(tx, SPUR)) < 1
    assert len(operations(tx)) == 2


def test_new_and_replaced_tiles_queue_the_features_on_them(tx):
    tx.execute("CREATE TABLE north AS SELECT * FROM dtm WHERE rid <= 10; DELETE FROM dtm WHERE rid <= 10")
    key = draw(tx, "LINESTRING(64 230, 64 310)")
    assert statuses(tx)[3] == "no_data"
    tx.execute("UPDATE dtm SET rid = rid")
    assert queued(tx) == []
    tx.execute("INSERT INTO dtm SELECT * FROM north; CALL snakes.process_queue()")
    assert error_of(tx, key) < 1
    assert one(tx, "SELECT features FROM snakes.runs ORDER BY run_id DESC") == 1

    tx.execute("UPDATE dtm SET rast = ST_SetValue(rast, 1, 1, 100) WHERE rid = 1; CALL snakes.process_queue()")
    assert len(operations(tx)) == 4
    # As raster2pgsql -d replaces a table.
    tx.execute("CREATE TABLE fresh AS TABLE dtm; DROP TABLE dtm; ALTER TABLE fresh RENAME TO dtm")
    tx.execute("CALL snakes.process_queue(); CALL snakes.process_queue()")
    assert [features for (features,) in rows(tx, "SELECT features FROM snakes.runs ORDER BY run_id")][4:] == [4]


def test_unwatch(tx):
    defer(tx)
    draw(tx, SPUR)
    assert rows(tx, "SELECT snakes.unwatch('roads'), snakes.unwatch('roads')") == [(True, False)]
    draw(tx, "LINESTRING(264 85, 264 140)")
    assert (statuses(tx)[3:], queued(tx)) == (["pending"] * 2, [])
    tx.execute("SELECT snakes.drop_qa_views('roads')")
    assert one(tx, "SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'pgsnakes%%'") == 0


@pytest.mark.parametrize(
    ("call", "sqlstate", "words"),
    [
        *[
            (f"SELECT snakes.{f}(NULL)", "22004", "layer")
            for f in ("watch", "unwatch", "create_qa_views", "drop_qa_views")
        ],
        ("SELECT snakes.watch('dtm')", "42804", "no geometry column"),
        ("SELECT snakes.watch('roads_qa_after')", "55000", "cannot follow the edits"),
        ("SELECT snakes.watch('roads', '')", "42704", "no survey"),
        ("SELECT snakes.watch('roads', mode => NULL)", "22004", "mode"),
        ("SELECT snakes.watch('roads', mode => '')", "22023", "unknown mode"),
        ("SELECT snakes.watch('roads', search_radius => NULL)", "22004", "search_radius"),
        ("SELECT snakes.watch('roads', options => '[]')", "22023", "JSON object"),
        ("SELECT snakes.create_qa_views('roads', '')", "42703", "no geometry column"),
        ("CALL snakes.process_queue('dtm')", "55000", "not watched"),
        ("CALL snakes.process_queue(batch_size => -1)", "22023", "out of range"),
        ("CALL snakes.process_queue(batch_size => NULL)", "22004", "batch_size"),
    ],
)
def test_refusals(tx, call, sqlstate, words):
    with refused(tx, sqlstate, words):
        tx.execute(call)


@pytest.mark.parametrize("argument", ["kind => ''", "search_radius => 'NaN'", """options => '{"x": 1}'"""])
def test_settings_are_checked_when_watching_begins(tx, argument):
    with pytest.raises(Exception, match=r"cannot be|unknown option"), tx.transaction():
        tx.execute(f"SELECT snakes.watch('roads', {argument})")


def test_banks_that_are_stored_as_lines_can_be_watched(tx):
    load_lines(tx, [], table="banks")
    tx.execute("SELECT snakes.watch('banks', kind => 'river')")
    tx.execute("INSERT INTO banks (geom) VALUES (%s)", [place("LINESTRING(90 200, 130 200)")])
    assert (operations(tx)[-1], statuses(tx, "banks") != ["pending"]) == ("adapt_rivers", True)
