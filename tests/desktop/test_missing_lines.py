"""A missing line in the panel of the QGIS desktop, on synthetic terrain."""

from tests.support.remote_control import add_table
from tests.support.terrain import GRID, layer_bytes, load_lines, one


def test_one_key_adds_a_missing_line_and_another_turns_one_down(qgis, town):
    load_lines(town, [*GRID[:4], GRID[5]], shift=(0, 0))
    town.execute("SELECT find_missing('roads')")
    before, offered = layer_bytes(town), one(town, "SELECT count(*) FROM roads_missing")
    add_table(qgis, town, "roads")
    seen = qgis.open_panel("roads")
    assert (f"{offered} places left" in seen["count"], "the layer lacks" in seen["text"]) == (True, True)
    assert qgis.press("a")["status"] == "Accepted."
    assert len(layer_bytes(town)) == len(before) + 1
    assert f"{offered - 2} places left" in qgis.press("r")["count"]
    qgis.press("u")
    assert (f"{offered} places left" in qgis.press("u")["count"], layer_bytes(town)) == (True, before)
