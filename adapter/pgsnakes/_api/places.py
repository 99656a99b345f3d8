"""The methods of `Database` for reviewing place by place."""

from collections.abc import Callable, Mapping
from typing import Any

import shapely

from pgsnakes._api.calls import Key


class PlaceMethods:
    """A place is named by its `id` in the view `<layer>_qa_places`. Each decision returns its run, for `revert_run`."""

    _values: Callable[..., list[Any]]

    def next_place(
        self, layer: str, operator: str | None = None, *, skipped: list[int] | None = None, kind: str | None = None
    ) -> int | None:
        """Claim the worst open place that no other operator has."""
        return self._values("snakes.next_place", layer=layer, operator=operator, skipped=skipped, kind=kind)[0]

    def release_place(self, layer: str, operator: str | None = None) -> None:
        """Give back the place that `next_place` has claimed."""
        self._values("snakes.release_place", layer=layer, operator=operator)

    def accept_place(self, id: int, *, note: str | None = None) -> int:
        """Keep a place as it is."""
        return self._values("snakes.accept_place", id=id, note=note)[0]

    def accept_places(
        self, layer: str, kind: str | None = None, *, note: str | None = None, operator: str | None = None
    ) -> int | None:
        """Keep all open places, or all of one kind, as they are. Without any, there is no run."""
        return self._values("snakes.accept_places", layer=layer, kind=kind, note=note, operator=operator)[0]

    def reject_place(self, id: int, *, note: str | None = None) -> int:
        """Put the stretch of a place back to where it was before it was adapted."""
        return self._values("snakes.reject_place", id=id, note=note)[0]

    def take_proposal(self, id: int, *, note: str | None = None) -> int:
        """Give the stretch of a place the course that its run held back."""
        return self._values("snakes.take_proposal", id=id, note=note)[0]

    def add_missing(self, id: int, *, attributes: Mapping[str, Any] | None = None, note: str | None = None) -> int:
        """Add a missing line to its layer, with values for some of its columns."""
        return self._values("snakes.add_missing", id=id, attributes=attributes, note=note)[0]

    def pin(self, layer: str, id: Key, point: shapely.Point, *, note: str | None = None) -> int:
        """Make a feature pass through a point, now and in later runs."""
        return self._values("snakes.pin", layer=layer, id=id, point=point, note=note)[0]
