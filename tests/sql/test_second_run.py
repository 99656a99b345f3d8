"""A result follows from the drawn map, the lidar and the decisions, and never from an earlier result."""

import pytest
import shapely

from snakecore.evidence import model
from tests.support.office import draw, error_of, exact, line_through, reshape, staged_run, statuses, vertices
from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    geometries,
    heights,
    joined_pairs,
    layer_bytes,
    load_lines,
    load_raster,
    one,
    place,
    rows,
)

STRAY = "LINESTRING(95 200, 125 215)"
"""A line on open ground, which no solver can vouch for."""
NOISE = "UPDATE dtm SET rast = ST_MapAlgebra(rast, '32BF', '[rast] + 0.002 * sin([rast.x] * 7 + [rast.y] * 13)')"
SAME_TILES = "CREATE TEMP TABLE tiles AS TABLE dtm; DELETE FROM dtm; INSERT INTO dtm TABLE tiles"
TUNED = model.to_json({name: model.shipped()[name] for name in ("road", "road_out")})
TUNING = f"INSERT INTO snakes.road_models VALUES ('synthetic', {model.FORMAT}, 1, 1, user, now(), '{TUNED}')"


@pytest.fixture(scope="module")
def drawn(warm_connection):
    with warm_connection.transaction(force_rollback=True):
        add_terrain(warm_connection)
        load_lines(warm_connection, [*FORK, STRAY])
        warm_connection.execute("SELECT snakes.create_qa_views('roads')")
        yield


@pytest.fixture
def tx(drawn, tx):
    return tx


def open_places(db):
    return rows(db, "SELECT id, codes, feature_keys FROM roads_qa_places ORDER BY id")


def state(db):
    return exact(db), statuses(db), open_places(db)


def first_answer(db, change="SELECT", arguments=None):
    """The lines that a first run would give after a change."""
    with db.transaction(force_rollback=True):
        db.execute(change)
        adapt(db, arguments)
        return geometries(db)


def move_lidar(east):
    return f"UPDATE dtm SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast) + {east}, ST_UpperLeftY(rast))"


STEPS = {
    "nothing": "SELECT",
    "accepting": "SELECT snakes.accept('roads', 1)",
    "rejecting": "SELECT snakes.reject('roads', 3)",
    "a pin": f"SELECT snakes.pin('roads', 3, '{place('POINT(166 110)')}')",
    "a correction": "SELECT snakes.correct('roads', 3, ST_Translate(geom, 3, 0)) FROM roads WHERE id = 3",
    "reversing": "UPDATE roads SET geom = ST_Reverse(geom)",
    "loading the same tiles": SAME_TILES,
}


@pytest.mark.parametrize("step", STEPS)
def test_a_second_run_writes_no_geometry_and_closes_no_place(tx, step):
    adapt(tx)
    tx.execute(STEPS[step])
    before = state(tx)
    assert before[2]
    tx.execute("""CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''written''; END';
                  CREATE TRIGGER refuse BEFORE UPDATE OF geom ON roads FOR EACH ROW EXECUTE FUNCTION refuse()""")
    for arguments in (None, "ids => '{2, 4}'"):
        again = adapt(tx, arguments)
        assert (again.moved, again.max_shift, again.skipped, state(tx)) == (0, 0, 0, before)
        assert again.flagged > 0


def solved_again(db, arguments=None):
    """The keys of the features that one more run solves."""
    query = "SELECT feature_key::integer FROM snakes._solutions WHERE run_id = %s ORDER BY 1"
    return [key for (key,) in db.execute(query, [adapt(db, arguments).run_id])]


@pytest.mark.parametrize("step", [step for step in STEPS if step != "reversing"])
def test_a_second_run_solves_nothing(tx, step):
    adapt(tx)
    tx.execute(STEPS[step])
    assert solved_again(tx) == []


@pytest.mark.parametrize(
    ("change", "arguments"),
    [
        (NOISE, None),
        (
            "CREATE TABLE light AS TABLE dtm; SELECT snakes.add_survey('lit', dtm => 'dtm', intensity => 'light')",
            "'lit'",
        ),
        ("UPDATE roads SET geom = ST_Translate(geom, 1, 0)", None),
        ("ALTER TABLE roads ADD highway text DEFAULT 'track'", None),
        ("SELECT", "search_radius => 20"),
        ("SELECT", "options => '{\"min_shift\": 2}'"),
        ("SELECT", "kind => 'stream'"),
        ("UPDATE snakes._solutions SET version = '0.2.9'", None),
        (TUNING, None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_whatever_could_change_the_answer_has_it_solved_again(tx, change, arguments):
    adapt(tx)
    tx.execute(change)
    assert solved_again(tx, arguments) == [1, 2, 3, 4]


def test_tiles_that_end_on_round_coordinates_are_no_new_lidar_to_another_block(tx):
    tx.execute("UPDATE dtm SET rast = ST_SetUpperLeft(rast, ST_UpperLeftX(rast) - 32, ST_UpperLeftY(rast) - 32)")
    adapt(tx, "options => '{\"block_size\": 100}'")
    assert solved_again(tx) == []


def test_a_second_run_is_reverted_like_any_other(tx):
    drawn = layer_bytes(tx)
    first, adapted, before = adapt(tx), layer_bytes(tx), state(tx)
    tx.execute("SELECT snakes.revert_run(%s)", [adapt(tx).run_id])
    assert (layer_bytes(tx), state(tx)) == (adapted, before)
    tx.execute("SELECT snakes.revert_run(%s)", [first.run_id])
    assert layer_bytes(tx) == drawn


def test_partial_runs_and_then_a_whole_one_give_what_one_run_gives(tx):
    wanted = first_answer(tx)
    for arguments in ("ids => '{1}'", "ids => '{2, 3}'", None):
        adapt(tx, arguments)
    assert shapely.equals_exact(geometries(tx), wanted).all()
    assert adapt(tx).moved == 0


def test_new_lidar_rewrites_a_line_only_where_the_answer_clearly_differs(tx):
    wanted = first_answer(tx, move_lidar(-3))
    adapt(tx)
    before = state(tx)
    tx.execute(NOISE)
    assert (adapt(tx).moved, state(tx)) == (0, before)
    tx.execute(move_lidar(-3))
    assert adapt(tx).moved > 0
    assert shapely.hausdorff_distance(geometries(tx), wanted).max() < 0.6
    assert len(joined_pairs(geometries(tx))) == 3
    assert adapt(tx).moved == 0


def test_new_lidar_leaves_what_was_decided(tx):
    result = {
        3: ("LINESTRING(164 57, 164 70, 170 100, 164 125, 164 137)", ("ambiguous", "LINESTRING(167 85, 170 100)"))
    }
    staged_run(tx, result)
    tx.execute("SELECT snakes.accept_place(id) FROM roads_qa_places; SELECT snakes.accept('roads', 1)")
    accepted = exact(tx)[0]
    tx.execute(move_lidar(-1))
    adapt(tx)
    assert exact(tx)[0] == accepted
    assert one(tx, "SELECT ST_Distance(geom, %s) FROM roads WHERE id = 3", place("POINT(169 95)")) < 0.01
    assert len(joined_pairs(geometries(tx))) == 3


def test_a_flag_that_the_solver_does_not_repeat_stays_open_until_new_lidar_settles_it(tx):
    answer = first_answer(tx)[2]
    course = line_through(*(shapely.get_coordinates(answer) - (500_000, 5_700_000)))
    with tx.transaction(force_rollback=True):
        adapt(tx)
        others = {key: (line_through(*vertices(tx, key)),) for key in (1, 2)}
    staged_run(tx, others | {3: (course, ("ambiguous", course))})
    [doubt] = open_places(tx)
    adapt(tx)
    assert doubt in open_places(tx)
    tx.execute(NOISE)
    adapt(tx)
    assert doubt not in open_places(tx)


def test_an_edit_elsewhere_on_a_line_closes_none_of_its_places(tx):
    adapt(tx)
    points = vertices(tx, 3)
    staged_run(tx, {3: (line_through(*points), ("ambiguous", "LINESTRING(160 80, 160 95)"))})
    before = open_places(tx)
    tx.execute("SELECT snakes.watch('roads')")
    reshape(tx, 3, line_through(*points, (163, 150)))
    assert {place[0] for place in before} <= {place[0] for place in open_places(tx)}


def test_a_new_line_is_adapted_and_the_rest_keeps_its_course(tx):
    adapt(tx)
    before, places = geometries(tx), open_places(tx)
    key = draw(tx, "LINESTRING(64 170, 64 250)")
    assert adapt(tx).moved == 1
    assert error_of(tx, key) < 1
    assert (list(geometries(tx)[:4]), open_places(tx)) == (list(before), places)


def test_tiles_under_a_watch_close_no_place(tx):
    adapt(tx)
    tx.execute("SELECT snakes.reject('roads', 3), snakes.watch('roads')")
    before = state(tx)
    tx.execute(f"{SAME_TILES}; CALL snakes.process_queue()")
    assert state(tx) == before


def test_one_new_tile_under_a_watch_is_solved_with_the_drawn_map_around_it(tx):
    adapt(tx)
    tx.execute("SELECT snakes.watch('roads')")
    before = state(tx)
    tx.execute(f"{NOISE} WHERE ST_Intersects(rast, '{place('POINT(230 60)')}'::geometry); CALL snakes.process_queue()")
    assert one(tx, "SELECT count(*) FROM snakes._solutions WHERE run_id = (SELECT max(run_id) FROM snakes.runs)") > 0
    assert state(tx) == before


def test_a_survey_that_covers_less_takes_no_earlier_result_back(tx):
    adapt(tx)
    before = exact(tx)
    load_raster(tx, "west", heights()[:, :128])
    tx.execute("SELECT snakes.add_survey('west', dtm => 'west')")
    adapt(tx, "'west'")
    assert (exact(tx)[1:], statuses(tx)[:3]) == (before[1:], ["ok"] * 3)
    assert error_of(tx, 1) < 0.5


def test_a_layer_without_columns_is_remembered_too(tx):
    load_lines(tx, [*FORK, STRAY], table="bare")
    tx.execute("SELECT snakes.configure_layer('bare', qa_columns => false)")
    first, adapted = adapt(tx, table="bare"), layer_bytes(tx, "bare")
    again = adapt(tx, table="bare")
    assert (again.moved, again.flagged, layer_bytes(tx, "bare")) == (0, first.flagged, adapted)


def test_a_pin_holds_under_new_lidar(tx):
    adapt(tx)
    tx.execute(STEPS["a pin"] + ";" + move_lidar(-3))
    assert adapt(tx).moved > 0
    assert one(tx, "SELECT ST_Distance(geom, %s) FROM roads WHERE id = 3", place("POINT(166 110)")) < 0.01


def test_a_run_through_a_view_knows_the_runs_on_its_table(tx):
    first, adapted = adapt(tx), exact(tx)
    tx.execute("CREATE VIEW every_road AS TABLE roads")
    again = adapt(tx, table="every_road")
    assert (again.moved, again.flagged, exact(tx)) == (0, first.flagged, adapted)


@pytest.mark.parametrize(
    "form",
    [
        "geometry(LineString, 4326) USING ST_Transform(geom, 4326)",
        "geometry(MultiLineStringZM, 25832) USING ST_Multi(ST_Force4D(geom, 1, 2))",
        "geometry(CompoundCurve, 25832) USING ST_ForceCurve(geom)",
    ],
)
def test_every_form_of_layer_goes_back_to_what_was_drawn(tx, form):
    load_lines(tx, FORK, table="other", shift=(-3, 4))
    tx.execute(f"ALTER TABLE other ALTER geom TYPE {form}; SELECT snakes.accept('other', 2)")
    assert [adapt(tx, table="other").moved for _ in range(2)] == [2, 0]
    tx.execute(NOISE)
    assert adapt(tx, table="other").moved == 0
    tx.execute(move_lidar(2))
    assert adapt(tx, table="other").moved > 0
    joined = "SELECT bool_and(ST_Intersects(ST_Points(a.geom), ST_Points(b.geom))) FROM other a, other b"
    assert one(tx, joined)


def test_a_second_job_has_nothing_to_solve(db, db_url, cli):
    add_terrain(db)
    load_lines(db, [*FORK, STRAY])
    first, adapted = adapt(db), exact(db)
    assert rows(db, "CALL adapt_network_job('roads')")[0][1:] == (4, 0, first.flagged, 0)
    assert cli("run", "roads", "--workers", 2, "--db", db_url).exit_code == 0
    assert exact(db) == adapted


def test_the_shifts_of_a_later_run_begin_where_the_earlier_one_ended(tx):
    tx.execute("CREATE TABLE fields (id serial PRIMARY KEY, geom geometry(Polygon, 25832))")
    tx.execute(
        "INSERT INTO fields (geom) VALUES (%s)", [place("POLYGON((80 60, 160 60, 160 140, 80 140, 80 60))", (4, -3))]
    )
    for change in ("SELECT", "SELECT", move_lidar(-3)):
        tx.execute(change)
        tx.execute("SELECT rubber_sheet('fields', %s, min_trust => 0)", [adapt(tx).run_id])
        off = "SELECT max(ST_Distance(p.geom, ST_Boundary(f.geom))) FROM fields f, roads r, ST_DumpPoints(r.geom) p"
        assert one(tx, f"{off} WHERE r.id IN (1, 3)") < 0.01
