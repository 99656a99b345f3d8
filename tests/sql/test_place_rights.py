"""An operator closes places by decisions, and in no other way."""

import pytest

from tests.support.office import acting_as, flagged_roads, places, reshape
from tests.support.terrain import add_terrain, refused

EDITS = [
    "UPDATE snakes._place_flags SET is_closed = NOT is_closed",
    "UPDATE snakes._place_flags SET is_closed = true WHERE feature_key = '1' AND NOT is_closed",
    "DELETE FROM snakes._places",
    "UPDATE snakes._places SET priority = 0",
]


@pytest.fixture
def operator(tx):
    add_terrain(tx)
    flagged_roads(tx)
    tx.execute("CREATE ROLE operator; SELECT snakes.grant_rights('roads', 'operator', 'operator')")
    with acting_as(tx, "operator"):
        yield tx


@pytest.mark.parametrize("edit", EDITS)
def test_a_correction_closes_the_places_that_it_touches_and_a_direct_edit_none(operator, edit):
    expected = places(operator)
    with refused(operator, "42501", "cannot be edited"):
        operator.execute(edit)
    reshape(operator, 1, "LINESTRING(0 5, 130 5, 290 5, 320 15, 350 5, 600 5)")
    with refused(operator, "42501", "cannot be edited"):
        operator.execute(edit)
    del expected["detour"]
    assert places(operator) == expected
