"""A place on the map. It is drawn over the layers, so it appears at once and leaves the project as it is."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsGeometry, QgsVectorLayer, QgsWkbTypes
from qgis.gui import QgsMapCanvas, QgsRubberBand
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

COLOURS = {"before": "#d7301f", "after": "#0868d8", "proposal": "#00a651", "frame": "#ffd400"}
"""Those of the report."""
_DASHED = ("before", "proposal")


class Overlay:
    def __init__(self, canvas: QgsMapCanvas):
        self._canvas = canvas
        self._bands: list[QgsRubberBand] = []

    def show(self, place: dict[str, Any], layer: QgsVectorLayer) -> None:
        self.clear()
        for name in ("frame", "before", "after", "proposal"):
            for wkt in (
                [feature[name] for feature in place["features"]] if name in ("before", "after") else [place[name]]
            ):
                if wkt:
                    self._draw(name, QgsGeometry.fromWkt(wkt), layer)

    def zoom(self, place: dict[str, Any], layer: QgsVectorLayer) -> None:
        window = QgsGeometry.fromWkt(place["window"]).boundingBox()
        self._canvas.setExtent(self._canvas.mapSettings().layerExtentToOutputExtent(layer, window))
        self._canvas.refresh()

    def clear(self) -> None:
        while self._bands:
            self._canvas.scene().removeItem(self._bands.pop())

    def _draw(self, name: str, line: QgsGeometry, layer: QgsVectorLayer) -> None:
        band = QgsRubberBand(self._canvas, QgsWkbTypes.LineGeometry)
        band.setStrokeColor(QColor(COLOURS[name]))
        band.setWidth(3 if name in ("after", "proposal") else 2)
        band.setLineStyle(Qt.PenStyle.DashLine if name in _DASHED else Qt.PenStyle.SolidLine)
        band.setToGeometry(line, layer)
        self._bands.append(band)
