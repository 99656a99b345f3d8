"""One operator's way through the places of a layer. It has no widgets."""

from __future__ import annotations

import uuid
from typing import Any

from qgis.core import QgsFeatureRequest, QgsGeometry

from .server import Busy, Refusal, Table


class Queue:
    def __init__(self, table: Table):
        self.table = table
        self.place: dict[str, Any] | None = None
        """As `snakes._show_place` describes it."""
        self.kinds: dict[str, int] = {}
        """The open places of the layer by kind, with the skipped ones and those that other operators have."""
        self.kind: str | None = None
        """The only kind that this operator is shown."""
        self.skipped: list[int] = []
        self.is_exhausted = False
        """The server had no place for this operator when it was last asked."""
        self._operator = uuid.uuid4().hex
        self._done: list[tuple[int | None, int | None]] = []
        """For each step that can be undone, its run, which a skip has not, and the place that was shown."""

    @property
    def can_undo(self) -> bool:
        return bool(self._done)

    @property
    def left(self) -> int:
        return self.kinds.get(self.kind, 0) if self.kind else sum(self.kinds.values())

    def show_only(self, kind: str | None) -> None:
        self.kind, self.skipped = kind, []
        self.advance()

    def advance(self) -> None:
        """Claims the worst place. When only skipped ones are left, they come round again."""
        self.place = None
        skipped = "{" + ",".join(map(str, self.skipped)) + "}"
        number = self._call(
            "next_place", layer=self.table.name, operator=self._operator, skipped=skipped, kind=self.kind
        )
        self.is_exhausted = number is None
        if number is None and self.skipped:
            self.skipped = []
            self.advance()
        else:
            self._show(number)

    def decide(self, function: str) -> None:
        """By `accept_place`, `reject_place` or `take_proposal`."""
        if self.place:
            self.table.require_saved()
            self._record(self._change(function, id=self.place["id"]))
            self.advance()

    def accept_all(self) -> None:
        """All that the filter shows, the skipped ones too, as one step."""
        self.table.require_saved()
        run = self._change("accept_places", layer=self.table.name, kind=self.kind, operator=self._operator)
        if run is None:
            raise Refusal("none of these places can be accepted at once", "Decide on them one by one.")
        self._record(run)
        self.show_only(self.kind)

    def skip(self) -> None:
        if self.place:
            self.skipped.append(self.place["id"])
            self._done.append((None, self.place["id"]))
        self.advance()

    def pin(self, point: QgsGeometry) -> None:
        """Pins a selected feature, or else one of the place, or else the nearest. It stays at the place."""
        self.table.require_saved()
        selected = self.table.layer.selectedFeatureIds()
        preferred = [feature["key"] for feature in self.place["features"]] if self.place else []
        if selected:
            preferred = self.table.keys(QgsFeatureRequest().setFilterFids(selected))
        ewkt = self.table.ewkt(point)
        key = self._call("_key_to_pin", relation=self.table.name, point=ewkt, preferred=preferred)
        if key is None:
            raise Refusal(f"no feature of {self.table.layer.name()} is within 100 m", "Click nearer to one.")
        self._record(self._change("pin", layer=self.table.name, id=[key], point=ewkt))
        self.refresh()

    def undo(self) -> None:
        """Takes back the last step. One that can never be undone is dropped, so that earlier ones can follow."""
        self.table.require_saved()
        if self._done:
            run, number = self._done.pop()
            if run is not None:
                try:
                    self._change("revert_run", run_id=run)
                except Busy:
                    self._done.append((run, number))
                    raise
                self.table.redraw()
            self.skipped = [each for each in self.skipped if each != number]
            self.advance()

    def refresh(self) -> None:
        """Reads the place again. If it has closed, there is none until the next step."""
        self._show(self.place["id"] if self.place else None)

    def close(self) -> None:
        self._call("release_place", layer=self.table.name, operator=self._operator)

    def _record(self, run: int) -> None:
        self._done.append((run, self.place["id"] if self.place else None))
        self.table.redraw()

    def _show(self, number: int | None) -> None:
        shown = self._call("_show_place", relation=self.table.name, id=number)
        self.kinds, self.place = shown["kinds"], shown["place"]

    def _call(self, function: str, **arguments: Any) -> Any:
        return self.table.call(f"snakes.{function}", arguments)

    def _change(self, function: str, **arguments: Any) -> Any:
        return self.table.change(f"snakes.{function}", arguments)
