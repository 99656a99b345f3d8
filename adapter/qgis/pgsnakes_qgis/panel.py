"""The review panel: one place at a time, and one key for each decision."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from html import escape
from typing import Any, Callable

from qgis.core import QgsGeometry, QgsPointXY, QgsProject
from qgis.gui import QgsDockWidget, QgsMapLayerComboBox, QgsMapToolEmitPoint
from qgis.PyQt.QtCore import QEvent, QObject, Qt
from qgis.PyQt.QtWidgets import (
    QApplication,
    QComboBox,
    QGridLayout,
    QLabel,
    QPushButton,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from .evidence import add_evidence
from .overlay import COLOURS, Overlay
from .places import Queue
from .server import Refusal, Table, is_table

_BUTTONS = {
    "A": ("Accept", "Keep the blue line here."),
    "R": ("Reject", "Put this stretch back to the red line."),
    "T": ("Take proposal", "Give this stretch the green course."),
    "S": ("Skip", "Leave this place for later."),
    "U": ("Undo", "Take back your last step."),
    "P": ("Pin", "Then click the right road or channel, and the line goes there."),
}
"""By its key, the label and the tooltip of each."""
_FOR_MISSING = {
    "A": ("Add", "Add the green line to the layer, with its junctions."),
    "R": ("Turn down", "Leave the layer as it is, and do not offer this line again."),
}
"""The same at a line that the layer lacks."""
_DECISIONS = {
    "A": ("accept_place", "Accepted."),
    "R": ("reject_place", "Rejected."),
    "T": ("take_proposal", "Took the proposal."),
}
_ALL_CLAIMED = "Other operators have the places that are left. One that was abandoned comes back within 15 minutes."
_LEGEND = " &nbsp; ".join(
    f'<b style="color: {COLOURS[name]}">{stroke}</b>&nbsp;{label}'
    for name, stroke, label in [
        ("before", "- - -", "before"),
        ("after", "━━", "after"),
        ("proposal", "- - -", "proposed"),
    ]
)


class Panel(QgsDockWidget):
    def __init__(self, iface: Any):
        super().__init__("Review places", iface.mainWindow())
        self.setObjectName("pgsnakes_review")
        self.queue: Queue | None = None
        self._canvas, self._overlay = iface.mapCanvas(), Overlay(iface.mapCanvas())
        self._shown: int | None = None
        self._pin_tool, self._earlier_tool = QgsMapToolEmitPoint(self._canvas), None
        self._pin_tool.canvasClicked.connect(self._pin)
        self._build()
        self._pin_tool.setButton(self.buttons["P"])
        self._offer_layers()
        self._canvas.installEventFilter(self)
        self.installEventFilter(self)
        self.layers.layerChanged.connect(self._restart)
        self.closed.connect(self.stop)
        QgsProject.instance().layersAdded.connect(self._offer_layers)
        QgsProject.instance().layersWillBeRemoved.connect(self._forget_layers)

    def _build(self) -> None:
        self.layers, self.count, self.status = QgsMapLayerComboBox(), QLabel(), QLabel()
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.text = QTextBrowser()
        self.buttons, grid = {}, QGridLayout()
        for index, (key, (label, tip)) in enumerate(_BUTTONS.items()):
            button = self.buttons[key] = QPushButton(f"{label} ({key})", toolTip=tip, checkable=key == "P")
            button.clicked.connect(partial(self._press, key))
            grid.addWidget(button, *divmod(index, 3))
        self.kinds = QComboBox(toolTip="Show only the places of one kind.")
        self.kinds.activated.connect(self._filter)
        self.accept_all = QPushButton("Accept all", toolTip="Keep every place of this list. One Undo takes that back.")
        self.accept_all.clicked.connect(self._accept_all)
        grid.addWidget(self.kinds, 2, 0, 1, 2)
        grid.addWidget(self.accept_all, 2, 2)
        # The keys must reach the panel, whatever was clicked in it.
        for widget in (self.layers, self.kinds, self.accept_all, self.text, *self.buttons.values()):
            widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        column = QVBoxLayout()
        column.addWidget(self.layers)
        column.addWidget(self.count)
        column.addLayout(grid)
        for widget in (self.status, QLabel(_LEGEND), self.text):
            column.addWidget(widget)
        self.setWidget(QWidget())
        self.widget().setLayout(column)

    def start(self) -> None:
        """Begins with the worst place of the chosen layer."""
        self.stop()
        self._attempt(self._begin, "")
        self._canvas.setFocus()

    def stop(self) -> None:
        """Gives the place back. If the server cannot be reached, the claim expires by itself."""
        queue, self.queue, self._shown = self.queue, None, None
        self._overlay.clear()
        self._leave_pin_tool()
        if queue:
            queue.table.layer.afterCommitChanges.disconnect(self.reload)
            with suppress(Refusal):
                queue.close()

    def reload(self) -> None:
        """Goes to the worst place after an edit or a run."""
        if self.queue:
            self.queue.table.redraw()
            self._attempt(self.queue.advance, "")

    def dispose(self) -> None:
        self.stop()
        self._canvas.removeEventFilter(self)
        QgsProject.instance().layersAdded.disconnect(self._offer_layers)
        QgsProject.instance().layersWillBeRemoved.disconnect(self._forget_layers)
        self.deleteLater()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Takes the keys on the map and in the panel before the shortcuts of QGIS do, except while digitizing."""
        if event.type() not in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress) or not self.queue:
            return False
        # The codes of letters are those of their capitals.
        key = next((key for key in _BUTTONS if ord(key) == event.key()), None)
        tool = self._canvas.mapTool()
        is_digitizing = tool is not None and bool(tool.flags() & tool.EditTool)
        if key is None or event.modifiers() != Qt.KeyboardModifier.NoModifier or not self.isVisible():
            return False
        if watched is self._canvas and is_digitizing:
            return False
        event.accept()
        # A key that is held down must not decide on places that nobody has seen.
        if event.type() == QEvent.Type.KeyPress and not event.isAutoRepeat():
            self.buttons[key].click()
        return True

    def _begin(self) -> None:
        layer = self.layers.currentLayer()
        if layer is None:
            raise Refusal("the project has no PostGIS layer", "Add the table that you have adapted.")
        self.queue = Queue(Table(layer))
        layer.afterCommitChanges.connect(self.reload)
        self.queue.advance()
        add_evidence(self.queue.table)

    def _restart(self) -> None:
        if self.isVisible() and not (self.queue and self.queue.table.layer is self.layers.currentLayer()):
            self.start()

    def _offer_layers(self) -> None:
        others = [layer for layer in QgsProject.instance().mapLayers().values() if not is_table(layer)]
        self.layers.setExceptedLayerList(others)

    def _forget_layers(self, ids: list[str]) -> None:
        if self.queue and self.queue.table.layer.id() in ids:
            self.stop()
            self._display()

    def _press(self, key: str) -> None:
        if not self.queue:
            return
        if key == "P":
            self._toggle_pin_tool()
        elif key == "S":
            self._attempt(self.queue.skip, "")
        elif key == "U":
            self._attempt(self.queue.undo, "Undone.")
        else:
            function, done = _DECISIONS[key]
            self._attempt(partial(self.queue.decide, function), done)

    def _filter(self) -> None:
        if self.queue:
            self._attempt(partial(self.queue.show_only, self.kinds.currentData()), "")

    def _accept_all(self) -> None:
        if self.queue:
            self._attempt(self.queue.accept_all, "Accepted them all. U takes that back.")

    def _toggle_pin_tool(self) -> None:
        if self._canvas.mapTool() is self._pin_tool:
            self._leave_pin_tool()
        else:
            self._earlier_tool = self._canvas.mapTool()
            self._canvas.setMapTool(self._pin_tool)
            self._say("Click where the line should run.")

    def _leave_pin_tool(self) -> None:
        if self._canvas.mapTool() is self._pin_tool:
            self._canvas.unsetMapTool(self._pin_tool)
            if self._earlier_tool is not None:
                self._canvas.setMapTool(self._earlier_tool)

    def _pin(self, point: QgsPointXY, button: Qt.MouseButton) -> None:
        if self.queue and button == Qt.MouseButton.LeftButton:
            point = self._pin_tool.toLayerCoordinates(self.queue.table.layer, point)
            self._attempt(partial(self.queue.pin, QgsGeometry.fromPointXY(point)), "Pinned.")
        else:
            self._leave_pin_tool()

    def _attempt(self, step: Callable[[], None], done: str) -> None:
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            step()
            self._say(done)
        except Refusal as refusal:
            self._say(str(refusal), is_refusal=True)
        finally:
            QApplication.restoreOverrideCursor()
        self._display()

    def _say(self, text: str, is_refusal: bool = False) -> None:
        self.status.setText(text)
        self.status.setStyleSheet(f"color: {COLOURS['before']}" if is_refusal else "")

    def _display(self) -> None:
        queue = self.queue
        place = queue.place if queue else None
        enabled = {"A": place, "R": place, "T": place and place["proposal"], "U": queue and queue.can_undo}
        for key, button in self.buttons.items():
            button.setEnabled(bool(enabled.get(key, queue)))
        is_missing = bool(place and place["flags"][0]["code"] == "missing")
        for key, (label, tip) in _FOR_MISSING.items():
            label, tip = (label, tip) if is_missing else _BUTTONS[key]
            self.buttons[key].setText(f"{label} ({key})")
            self.buttons[key].setToolTip(tip)
        self.buttons["S"].setText("Skip (S)" if place else "Next (S)")
        self.accept_all.setEnabled(bool(place))
        self.kinds.clear()
        if queue:
            self.kinds.addItem(f"All kinds ({sum(queue.kinds.values()):,})", None)
            for kind in dict.fromkeys([*queue.kinds, *filter(None, [queue.kind])]):
                self.kinds.addItem(f"{kind} ({queue.kinds.get(kind, 0):,})", kind)
            self.kinds.setCurrentIndex(max(self.kinds.findData(queue.kind), 0))
        self.count.setText(_count(queue) if queue else "")
        self.text.setHtml(_description(place) if place else _absence(queue) if queue else "")
        self._overlay.clear()
        if queue and place:
            self._overlay.show(place, queue.table.layer)
            if place["id"] != self._shown:
                self._leave_pin_tool()
                self._overlay.zoom(place, queue.table.layer)
        self._shown = place["id"] if place else None


def _count(queue: Queue) -> str:
    skipped = f", {len(queue.skipped)} skipped" if queue.skipped else ""
    return f"<b>{queue.left:,} {'place' if queue.left == 1 else 'places'} left</b>{skipped}"


def _absence(queue: Queue) -> str:
    if queue.kinds and not queue.left:
        return "No place of this kind is left. Choose another in the list."
    if not queue.left:
        return "Nothing is left to check. To adapt the layer, look under pgsnakes in the Processing Toolbox."
    return _ALL_CLAIMED if queue.is_exhausted else "Press S for the next place."


def _description(place: dict[str, Any]) -> str:
    length = f" · {place['length']:,.0f} m" if place["length"] else ""
    parts = [f"<h3>Place {place['id']}{length}</h3>"]
    for flag in place["flags"]:
        value = "" if flag["value"] is None else f" ({flag['value']:.1f})"
        parts.append(
            f"<p><b>{escape(flag['code'])}</b>{value}<br>{escape(flag['cause'])}<br><i>{escape(flag['action'])}</i></p>"
        )
    for feature in place["features"]:
        cells = "".join(
            f"<tr><td>{escape(name)}&nbsp;&nbsp;</td><td>{escape(value)}</td></tr>"
            for name, value in feature["attributes"].items()
            if value is not None
        )
        parts.append(f"<h4>Feature {escape(feature['key'])}</h4><table>{cells}</table>")
    if place["feature_count"] > len(place["features"]):
        parts.append(f"<p>And {place['feature_count'] - len(place['features']):,} more features.</p>")
    return "".join(parts)
