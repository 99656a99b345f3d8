"""The plugin and the project in the QGIS desktop, against a real server with synthetic terrain."""

import matplotlib.colors
import matplotlib.image
import numpy as np
import psycopg
import pytest

from pgsnakes._review.qgis.styles import STATUS_COLOURS
from tests.support.office import decisions, error_of, exact, operations, places, staged_run, statuses, vertices
from tests.support.remote_control import add_table
from tests.support.terrain import EAST, FORK, NORTH, adapt, layer_bytes, load_lines, one, place, rows, street_grid

INVENTED = "LINESTRING(190 190, 230 230)"
DOUBTS = [
    ("ambiguous", "LINESTRING(30 260, 70 260)"),
    ("strained", "LINESTRING(115 260, 145 260)"),
    ("detour", "LINESTRING(200 260, 230 260)", "LINESTRING(200 260, 215 270, 230 260)"),
    ("uphill", "LINESTRING(280 260, 290 260)"),
]


@pytest.fixture
def open_project(qgis, cli, db_url, tmp_path):
    def write_and_open(layer="roads"):
        assert cli("qgis", layer, "--output", tmp_path / "review.qgs", "--db", db_url).exit_code == 0
        qgis.open_project(tmp_path / "review.qgs")

    return write_and_open


@pytest.fixture
def colours(qgis, tmp_path):
    """How many pixels of the map have each of some colours."""

    def count(*wanted):
        assert qgis.screenshot(tmp_path / "map.png")
        pixels = matplotlib.image.imread(tmp_path / "map.png")[..., :3]
        return [int((np.abs(pixels - matplotlib.colors.to_rgb(each)).max(axis=2) < 0.08).sum()) for each in wanted]

    return count


def test_a_run_each_kind_of_decision_a_pin_and_undoing_them(qgis, town, open_project, colours):
    load_lines(town, [*FORK, "LINESTRING(10 260, 310 260)"])
    mapped = exact(town)
    open_project()
    qgis.select("roads", "id < 4")
    run = qgis.run("adapt_network", qgis.dialog_defaults("adapt_network") | {"LAYER": "roads", "SELECTED": True})
    assert (run["errors"], run["FEATURES"], run["MOVED"]) == ([], 3, 3)
    assert (max(error_of(town, key) for key in (1, 2, 3)) < 1, exact(town)[3]) == (True, mapped[3])
    town.execute("SELECT snakes.accept('roads', ARRAY[1, 2, 3])")
    staged_run(town, {4: ["LINESTRING(10 260, 310 260)", *DOUBTS]})
    adapted = layer_bytes(town)

    seen = qgis.open_panel("roads")
    assert ("4 places left" in seen["count"], seen["keys"]) == (True, "ARSP")
    assert (seen["centre"], seen["side"] < 200) == (pytest.approx([EAST + 50, NORTH + 260], abs=5), True)
    cause, action = rows(town, "SELECT cause, action FROM roads_qa_places")[0]
    assert all(words in seen["text"] for words in (cause, action, "road 4"))
    assert min(colours("#d7301f", "#0868d8", "#ffd400")) > 100

    assert "strained" in qgis.press("a")["text"]
    seen = qgis.press("r")
    assert ("2 places left" in seen["count"], seen["keys"], colours("#00a651") > [100]) == (True, "ARTSUP", True)
    assert np.interp(130, *vertices(town, 4).T) == 257
    assert ("uphill" in qgis.press("s")["text"], qgis.snaps()) == (True, True)
    assert "detour" in qgis.press("u")["text"]
    assert "uphill" in qgis.press("t")["text"]
    assert np.interp(215, *vertices(town, 4).T) == 270

    qgis.press("p")
    assert qgis.click(EAST + 285, NORTH + 262)["status"] == "Pinned."
    assert np.interp(285, *vertices(town, 4).T) == pytest.approx(262, abs=0.2)
    assert [decision for key, decision in decisions(town) if key == "4"] == [
        "place_accepted", "place_rejected", "proposal_taken", "pinned"
    ]  # fmt: skip
    for code in ("uphill", "detour", "strained", "ambiguous"):
        seen = qgis.press("u")
        assert (seen["status"], code in seen["text"]) == ("Undone.", True)
    assert (layer_bytes(town), seen["keys"]) == (adapted, "ARSP")

    for _ in DOUBTS:
        seen = qgis.press("a")
    assert ("Nothing is left" in seen["text"], places(town), statuses(town)[3]) == (True, {}, "ok")


def test_the_panel_shows_one_kind_and_accepts_all_of_it_with_one_undo(qgis, town):
    load_lines(town, ["LINESTRING(10 260, 310 260)"], shift=(0, 0))
    culverts = [("culvert", f"POINT({x} 260)") for x in (120, 180, 240)]
    staged_run(town, {1: [None, DOUBTS[0], *culverts]})
    before = layer_bytes(town)
    add_table(qgis, town)
    assert qgis.open_panel("roads")["kinds"] == ["All kinds (4)", "culvert (3)", "ambiguous (1)"]
    seen = qgis.choose_kind("culvert")
    assert ("3 places left" in seen["count"], "culvert" in seen["text"]) == (True, True)
    qgis.press("s")
    seen = qgis.accept_all()
    assert ("No place of this kind" in seen["text"], len(decisions(town))) == (True, 3)
    assert ("3 places left" in qgis.press("u")["count"], layer_bytes(town)) == (True, before)
    assert "ambiguous" in qgis.choose_kind(None)["text"]


def test_the_panel_shares_places_and_explains_refusals(qgis, town, db_url):
    load_lines(town, ["LINESTRING(10 260, 310 260)"])
    staged_run(town, {1: ["LINESTRING(10 260, 310 260)", *DOUBTS]})
    add_table(qgis, town)
    first = one(town, "SELECT snakes.next_place('roads')")
    assert "strained" in qgis.open_panel("roads")["text"]
    assert list(qgis.layers()) == ["roads", "Buildings", "Intensity", "Relief"]

    qgis.edit("roads", 1, {}, 1, False, False)
    assert "unsaved edits" in qgis.press("a")["status"]
    qgis.discard_edits("roads")
    with psycopg.connect(db_url) as other:
        other.execute("SELECT snakes._lock_layer('roads')")
        assert "The layer is busy" in qgis.press("r")["status"]
    town.execute("SELECT snakes.accept_place(%s)", [first + 1])
    assert "is not open" in qgis.press("a")["status"]
    assert "detour" in qgis.press("s")["text"]
    qgis.close_panel()
    assert one(town, "SELECT snakes.next_place('roads', 'another')") == first + 2
    assert qgis.reload_plugin()


def test_a_layer_in_degrees_with_a_key_of_two_columns(qgis, town, open_project):
    load_lines(town, [*FORK, INVENTED])
    town.execute("""ALTER TABLE roads ALTER geom TYPE geometry(LineString, 4326) USING ST_Transform(geom, 4326),
                    DROP CONSTRAINT roads_pkey, ADD PRIMARY KEY (name, id)""")
    add_table(qgis, town, key='"name","id"')
    qgis.select("roads", "id > 3")
    assert qgis.run("adapt_network", {"LAYER": "roads", "SELECTED": True})["FEATURES"] == 1
    open_project()
    assert False not in qgis.layers().values()
    seen = qgis.open_panel("roads")
    assert (seen["centre"], "road 4" in seen["text"]) == (pytest.approx([EAST + 214, NORTH + 207], abs=5), True)
    qgis.press("p")
    assert qgis.click(EAST + 205, NORTH + 215)["status"] == "Pinned."
    query = "SELECT ST_Distance(ST_Transform(geom, 25832), %s::geometry) FROM roads WHERE id = 4"
    assert one(town, query, place("POINT(205 215)")) < 0.3


def test_every_verb_runs_and_an_error_shows_its_hint(qgis, town):
    load_lines(town, FORK)
    load_lines(town, ["POLYGON((140 70, 148 70, 148 78, 140 78, 140 70))"], table="ponds", type_="Polygon")
    before = exact(town)
    load_lines(town, ["LINESTRING(60 100, 60 140)"], table="paths")
    for table in ("roads", "ponds", "paths"):
        add_table(qgis, town, table)
    [refusal] = qgis.run("adapt_network", {"LAYER": "roads", "SURVEY": "it's absent"})["errors"]
    with pytest.raises(psycopg.Error) as caught:
        adapt(town, "'it''s absent'")
    assert (caught.value.diag.message_hint in refusal, "SELECT" in refusal) == (True, False)

    extent = f"{EAST + 200},{EAST + 250},{NORTH + 40},{NORTH + 80} [EPSG:25832]"
    run = qgis.run("adapt_network", {"LAYER": "roads", "EXTENT": extent, "OPTIONS": '{"snap_tolerance": 0.2}'})
    assert (run["FEATURES"], exact(town)[::2]) == (1, before[::2])
    calls = {
        "rubber_sheet": {"LAYER": "ponds", "RUN_ID": run["RUN_ID"]},
        "adapt_rivers": {"LAYER": "ponds", "STREAMS": "roads", "DRY_RUN": True},
        **{verb: {"LAYER": "roads"} for verb in ("measure_roads", "assess_roads", "find_bridges")},
    }
    for verb, parameters in calls.items():
        assert qgis.run(verb, parameters)["errors"] == []
        assert verb in operations(town)
    assert "has no run" in qgis.run("revert_run", {"LAYER": "ponds", "RUN_ID": run["RUN_ID"]})["errors"][0]
    assert qgis.run("revert_run", {"LAYER": "roads", "RUN_ID": run["RUN_ID"]})["FEATURES"] == 1
    assert exact(town) == before
    assert qgis.dialog_defaults("revert_run")["RUN_ID"] is None
    assert qgis.run("adapt_networks", {"LAYER": "roads", "OTHERS": ["paths"]})["MOVED"] == 4
    assert qgis.algorithms == sorted(
        [*calls, "adapt_network", "adapt_networks", "revert_run", "adapt_map", "adapt_map_file"]
    )


def test_a_run_reports_its_progress_and_a_cancelled_one_leaves_no_trace(qgis, town):
    load_lines(town, street_grid())
    # The last write waits for this trigger, so the run cannot end before it is cancelled.
    town.execute("""
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(200); RETURN NULL; END';
        CREATE TRIGGER dawdle AFTER UPDATE ON roads
        WHEN (current_setting('application_name') LIKE '%:100') EXECUTE FUNCTION dawdle()""")
    before = layer_bytes(town)
    add_table(qgis, town)
    assert qgis.run("adapt_network", {"LAYER": "roads"}, 50)["progress"] >= 50
    assert (layer_bytes(town), operations(town)) == (before, [])


def test_the_project_shows_the_evidence_and_saves_decisions(qgis, town, open_project, colours):
    name = "Roads <&> '24"
    load_lines(town, [*FORK, INVENTED, "LINESTRING(90 90, 130 130)"])
    adapt(town)
    town.execute(f'ALTER TABLE roads RENAME TO "{name}"')
    open_project(f'"{name}"')
    layers = qgis.layers()
    assert (set(layers.values()), list(layers)[-3:]) == ({"EPSG:25832"}, ["Buildings", "Intensity", "Relief"])
    assert min(colours(STATUS_COLOURS["ok"], STATUS_COLOURS["not_found"], "#a08070", "#909090")) > 100
    queue = "Features to check"
    assert qgis.form(queue) == {
        "choices": ["accepted", "rejected", "pending"],
        "editable": ["qa_status", "note"],
        "snaps": False,
    }
    assert qgis.form(name)["snaps"]
    assert "2 places left" in qgis.open_panel(name)["count"]
    assert qgis.layers() == layers

    assert qgis.edit(queue, 4, {"qa_status": "rejected", "note": "no such road"}, 0)
    assert qgis.edit(name, 5, {}, 1)
    assert "0 places left" in qgis.panel()["count"]
    assert qgis.edit(name, 5, {}, 100, True)
    assert sorted(rows(town, "SELECT decision, note FROM snakes.decisions")) == [
        ("corrected", None),
        ("rejected", "no such road"),
    ]
    assert one(town, f'SELECT qa_status FROM "{name}" WHERE id = 6') == "pending"
