"""Missing lines in the queue: adding one to layers of many forms, turning it down, and reverting. All synthetic."""

import json

import pytest
import shapely

from tests.support.office import acting_as
from tests.support.terrain import (
    EAST,
    GRID,
    NORTH,
    SRID,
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

MAPPED = [*GRID[:4], GRID[5], "LINESTRING(0 160, 60 160)", "LINESTRING(260 160, 320 160)"]
"""It lacks y = 160 from x = 60 to 260, which crosses feature 2."""


@pytest.fixture
def tx(tx):
    add_terrain(tx)
    load_lines(tx, MAPPED, shift=(0, 0))
    return tx


def offers(db, layer="roads"):
    """Of the western and the eastern half."""
    db.execute("SELECT find_missing(%s)", [layer])
    return [id for (id,) in rows(db, "SELECT id FROM snakes.missing_lines ORDER BY ST_XMin(geom)")]


def accept(db, id):
    return one(db, "SELECT snakes.accept_place(%s)", id)


def revert(db, run):
    return one(db, "SELECT snakes.revert_run(%s)", run)


def sharing_a_vertex(db, layer="roads"):
    """How many features have a vertex, with all its ordinates, in common with the one that was added last."""
    query = f"""
        SELECT count(DISTINCT t::text) - 1 FROM {layer} t, ST_DumpPoints(ST_CurveToLine(t.geom)) p
        WHERE ST_AsEWKB(p.geom) IN (SELECT ST_AsEWKB((ST_DumpPoints(ST_CurveToLine(d.geom))).geom)
                                    FROM (SELECT * FROM snakes._missing_decisions ORDER BY run_id DESC LIMIT 1) d)"""
    return one(db, query)


def test_one_decision_adds_a_line_with_its_junctions_and_a_revert_takes_all_back(tx):
    tx.execute("SELECT snakes.build_topology('roads')")
    sizes = "SELECT (SELECT count(*) FROM roads_edges), count(*) FROM roads_vertices"
    before, [(edges, vertices)] = layer_bytes(tx), rows(tx, sizes)
    west, east = offers(tx)
    assert one(tx, "SELECT snakes.next_place('roads', kind => 'missing')") in (west, east)
    shown = one(tx, "SELECT snakes._show_place('roads', %s)", west)
    assert (shown["kinds"], shown["place"]["flags"][0]["value"] > 0.9) == ({"missing": 2}, True)

    first = accept(tx, west)
    assert sharing_a_vertex(tx) == 3
    second = one(tx, "SELECT snakes.take_proposal(%s)", east)
    assert (sharing_a_vertex(tx), rows(tx, sizes)) == (4, [(edges + 3, vertices + 1)])
    assert one(tx, "SELECT snakes.next_place('roads')") is None
    with refused(tx, "55000", "is not open"):
        accept(tx, west)
    assert offers(tx) == []

    for run in (one(tx, "SELECT max(run_id) FROM snakes.runs"), second, first):
        revert(tx, run)
    assert (layer_bytes(tx), rows(tx, sizes)) == (before, [(edges, vertices)])
    assert rows(tx, "SELECT place_id FROM snakes._places ORDER BY 1") == sorted([(west,), (east,)])


def test_a_line_that_was_turned_down_is_not_offered_again(tx):
    before, run = layer_bytes(tx), one(tx, "SELECT snakes.reject_place(%s, 'a terrace')", offers(tx)[0])
    assert (len(offers(tx)), layer_bytes(tx)) == (1, before)
    assert one(tx, "SELECT ST_XMin(geom) FROM roads_missing") == pytest.approx(EAST + 160)
    revert(tx, run)
    assert len(offers(tx)) == 2


def retyped(kind, using):
    return f"ALTER TABLE roads ALTER geom TYPE geometry({kind}) USING {using}"


NO_DEFAULT = "ALTER TABLE roads ALTER id DROP DEFAULT"
THROUGH_A_TRIGGER = """
    ALTER TABLE roads RENAME TO stored; CREATE VIEW roads AS SELECT id, geom FROM stored;
    CREATE FUNCTION store() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN INSERT INTO stored (geom) VALUES (NEW.geom); RETURN NULL; END';
    CREATE TRIGGER store INSTEAD OF INSERT ON roads FOR EACH ROW EXECUTE FUNCTION store();
    SELECT snakes.configure_layer('roads', key => '{id}')"""
FORMS = {
    "degrees": retyped("LineString, 4326", "ST_Transform(geom, 4326)"),
    "multi with Z and M": retyped(f"MultiLineStringZM, {SRID}", "ST_Multi(ST_AddMeasure(ST_Force3D(geom, 100), 0, 9))"),
    "curves": retyped(f"CompoundCurve, {SRID}", "ST_ForceCurve(geom)"),
    "numbers without a default": NO_DEFAULT,
    "UUIDs": f"{NO_DEFAULT}, ALTER id TYPE uuid USING md5(id::text)::uuid",
    "text": f"{NO_DEFAULT}, ALTER id TYPE varchar(16)",
    "a view with a trigger": THROUGH_A_TRIGGER,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_line_is_added_to_and_taken_from_a_layer_of_any_form(tx, form):
    tx.execute(FORMS[form])
    contents = "SELECT t::text FROM roads t ORDER BY 1"
    before, run = rows(tx, contents), accept(tx, offers(tx)[0])
    assert len(rows(tx, contents)) == len(MAPPED) + 1
    if "Z" in form:
        assert rows(tx, "SELECT ST_ZMin(geom), ST_ZMax(geom) FROM roads WHERE id = 8") == [
            pytest.approx((100, 100), abs=0.1)
        ]
        assert one(tx, "SELECT ST_M(ST_PointN(ST_GeometryN(geom, 1), 2)) FROM roads WHERE id = 2") == pytest.approx(
            4.5, abs=0.1
        )
    else:
        assert sharing_a_vertex(tx) == 3
    revert(tx, run)
    assert rows(tx, contents) == before


def test_a_column_without_a_default_is_named_and_can_be_given(tx):
    tx.execute("ALTER TABLE roads ADD class text NOT NULL DEFAULT 'a'; ALTER TABLE roads ALTER class DROP DEFAULT")
    west, before = offers(tx)[0], layer_bytes(tx)
    with refused(tx, "23502", "cannot add a line"):
        accept(tx, west)
    with refused(tx, "42703", "cannot add a line"):
        tx.execute("SELECT snakes.add_missing(%s, %s)", [west, json.dumps({"klass": "a"})])
    assert layer_bytes(tx) == before
    tx.execute("SELECT snakes.add_missing(%s, %s)", [west, json.dumps({"class": "it's 100%s"})])
    assert one(tx, "SELECT class FROM roads ORDER BY id DESC LIMIT 1") == "it's 100%s"


def test_a_row_that_a_trigger_skips_leaves_no_junction_behind(tx):
    tx.execute("""CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
                  CREATE TRIGGER skip BEFORE INSERT ON roads FOR EACH ROW EXECUTE FUNCTION skip()""")
    west = offers(tx)[0]
    with refused(tx, "09000", "cannot add a line"):
        accept(tx, west)


@pytest.mark.parametrize(
    "work",
    [
        "UPDATE roads SET name = 'Mill Lane' WHERE id = 8",
        "UPDATE roads SET geom = ST_Segmentize(geom, 5) WHERE id = 8",
        "INSERT INTO roads (geom) SELECT ST_MakeLine(p, ST_Translate(p, 0, 30)) "
        "FROM roads, ST_LineInterpolatePoint(geom, 0.5) p WHERE id = 8",
    ],
)
def test_a_revert_loses_no_later_work_on_the_added_line(tx, work):
    tx.execute("ALTER TABLE roads ADD IF NOT EXISTS name text")
    before, run = layer_bytes(tx), accept(tx, offers(tx)[0])
    tx.execute(work)
    with refused(tx, "55000", "cannot revert"):
        revert(tx, run)
    tx.execute("DELETE FROM roads WHERE id > 7")
    revert(tx, run)
    assert layer_bytes(tx) == before


def test_a_line_that_was_drawn_meanwhile_is_not_added_twice(tx):
    west = offers(tx)[0]
    tx.execute("INSERT INTO roads (geom) VALUES (%s)", [place("LINESTRING(60 161, 160 161)")])
    with refused(tx, "55000", "has this line already"):
        accept(tx, west)


def test_an_added_line_keeps_its_junctions_when_the_map_is_adapted_later(tx):
    tx.execute("UPDATE roads SET geom = ST_Translate(geom, 6, 0)")
    west, east = offers(tx)
    accept(tx, west)
    tx.execute("SELECT adapt_network('roads')")
    added, crossed = shapely.from_wkb([one(tx, "SELECT geom FROM roads WHERE id = %s", id) for id in (8, 2)])
    assert added.intersection(shapely.MultiPoint(crossed.coords)).distance(shapely.Point(EAST + 160, NORTH + 160)) < 1.5
    with refused(tx, "55000", "out of date"):
        accept(tx, east)


def test_adding_leaves_the_places_of_other_lines_open_and_a_second_run_keeps_the_junction(tx):
    tx.execute("UPDATE roads SET geom = ST_Translate(geom, 5, -4)")
    tx.execute("UPDATE roads SET geom = ST_SetPoint(geom, 0, %s) WHERE id = 2", [place("POINT(165 -150)")])
    tx.execute("SELECT adapt_network('roads'), snakes.create_qa_views('roads')")
    doubts = "SELECT id FROM roads_qa_places WHERE kind <> 'missing' AND feature_keys ~ '2'"
    before = rows(tx, doubts)
    accept(tx, offers(tx)[0])
    assert rows(tx, doubts) == before != []
    assert one(tx, "SELECT max_shift FROM adapt_network('roads')") < 1.5
    assert {(0, 7), (1, 7), (5, 7)} <= joined_pairs(geometries(tx))


def test_an_operator_is_told_which_rights_adding_takes(tx):
    west = offers(tx)[0]
    tx.execute("CREATE ROLE operator; SELECT snakes.grant_rights('roads', 'operator', 'operator')")
    with acting_as(tx, "operator"), refused(tx, "42501", "cannot add a line"):
        accept(tx, west)
    tx.execute("GRANT INSERT, DELETE ON roads TO operator; GRANT USAGE ON roads_id_seq TO operator")
    with acting_as(tx, "operator"):
        assert revert(tx, accept(tx, west)) == 3
        revert(tx, one(tx, "SELECT snakes.reject_place(%s)", west))


def test_a_watch_leaves_an_added_line_alone_and_pruning_closes_the_other_places(tx):
    tx.execute("SELECT snakes.watch('roads', mode => 'deferred')")
    accept(tx, offers(tx)[0])
    assert (one(tx, "SELECT count(*) FROM snakes.queue"), sharing_a_vertex(tx)) == (0, 3)
    tx.execute("DELETE FROM snakes.runs WHERE operation = 'find_missing'")
    assert one(tx, "SELECT snakes.next_place('roads')") is None


def test_a_line_is_added_to_a_whole_map_whose_followers_stay_on_their_roads(tx):
    tx.execute("UPDATE roads SET geom = ST_Translate(geom, 5, -4)")
    load_lines(tx, ["POLYGON((60 60, 160 60, 160 260, 60 260, 60 60))"], table="fields", type_="Polygon", shift=(5, -4))
    first = one(tx, "SELECT run_id FROM adapt_map(roads => '{roads}', followers => '{fields}')")
    roads, fields, [field] = layer_bytes(tx), layer_bytes(tx, "fields"), geometries(tx, "fields")
    run = accept(tx, offers(tx)[0])
    assert geometries(tx, "fields")[0].hausdorff_distance(field) < 0.001
    assert sharing_a_vertex(tx) == 3
    with refused(tx, "55000", "cannot revert"):
        revert(tx, first)
    revert(tx, run)
    assert (layer_bytes(tx), layer_bytes(tx, "fields")) == (roads, fields)
    revert(tx, first)
