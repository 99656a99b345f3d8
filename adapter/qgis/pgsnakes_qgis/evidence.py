"""The lidar under a layer, as map layers. The project that `pgsnakes qgis` writes has the same styles."""

from __future__ import annotations

from pathlib import Path
from string import Template
from typing import Any

from qgis.core import QgsDataSourceUri, QgsLayerTree, QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

from .server import Table


def add_evidence(table: Table) -> None:
    """Adds those layers of the survey that the project lacks, below all vector layers and above other rasters."""
    project = QgsProject.instance()
    present = {_address(QgsDataSourceUri(layer.source())) for layer in project.mapLayers().values()}
    root = project.layerTreeRoot()
    holds_vectors = [
        any(isinstance(each.layer(), QgsVectorLayer) for each in node.findLayers())
        if QgsLayerTree.isGroup(node)
        else isinstance(node.layer(), QgsVectorLayer)
        for node in root.children()
    ]
    position = max((index + 1 for index, holds in enumerate(holds_vectors) if holds), default=0)
    for found in table.call("snakes._evidence_layers", {"relation": table.name}):
        uri = QgsDataSourceUri(table.database)
        uri.setDataSource(found["schema"], found["table"], found["column"])
        if _address(uri) not in present:
            layer = _styled(uri, found)
            if layer.isValid():
                root.insertLayer(position, project.addMapLayer(layer, False)).setExpanded(False)
                position += 1


def _address(uri: QgsDataSourceUri) -> tuple[str, ...]:
    return uri.database(), uri.schema(), uri.table()


def _styled(uri: QgsDataSourceUri, found: dict[str, Any]) -> QgsMapLayer:
    if found["is_raster"]:
        layer = QgsRasterLayer(uri.uri(False), found["title"], "postgresraster")
    else:
        layer = QgsVectorLayer(uri.uri(False), found["title"], "postgres")
    style = QDomDocument()
    template = Path(__file__).with_name("styles").joinpath(found["style"] + ".qml").read_text("utf-8")
    style.setContent(Template(template).substitute(found))
    layer.importNamedStyle(style)
    layer.setScaleBasedVisibility(found["smallest_scale"] > 0)
    layer.setMinimumScale(found["smallest_scale"])
    return layer
