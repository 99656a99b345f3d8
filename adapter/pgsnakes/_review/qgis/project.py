"""The project file: its layers from top to bottom, their system, and the settings for editing."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, indent

import psycopg
from pyproj import CRS

from pgsnakes._common.drafts import drafted, require_writable
from pgsnakes._features.crs import crs_of
from pgsnakes._review.qgis import styles
from pgsnakes._review.qgis.plugin import evidence_style
from pgsnakes._review.qgis.sources import Sources, Table, find_sources
from pgsnakes._review.qgis.xml import node

_FORMAT = "3.22.16"
"""The release of QGIS whose format this is. Later ones read it."""
_DETAIL_SCALE = 5_000
"""Arrows and labels appear from 1 : this."""
_MANY_FEATURES = 50_000
"""The views of the past have no spatial index, so with more features than this they begin switched off."""
_MEASURES = ("qa_flags", "qa_confidence", "qa_shift", "qa_run_id")


@dataclass(frozen=True)
class MapLayer:
    id: str
    title: str
    table: Table | None
    style: list[Element]
    is_editable: bool = False
    is_visible: bool = True
    smallest_scale: int = 0


def require_project_file(path: Path, overwrite: bool) -> None:
    require_writable(path, "QGIS project file", ".qgs", overwrite)


def write_project(
    connection: psycopg.Connection, db: str | None, layer: str, survey: str | None, path: Path, overwrite: bool
) -> None:
    """Whole or not at all."""
    require_project_file(path, overwrite)
    sources = find_sources(connection, db, layer, survey)
    systems = {table.srid: crs_of(connection, table.srid) for table in sources.tables}
    document = ElementTree(_project(sources, systems))
    indent(document)
    with drafted(path) as draft:
        document.write(draft, "utf-8", xml_declaration=True)


def _layers(sources: Sources) -> list[MapLayer]:
    is_polygon, view = sources.is_polygon, sources.views.get
    is_quick = sources.features <= _MANY_FEATURES
    review = [
        styles.review(is_polygon),
        *styles.form(["id", "feature_key", "priority", "cause", "action", *_MEASURES]),
        styles.sorted_by("priority"),
        node("previewExpression", """"feature_key" || ': ' || coalesce(nullif("qa_flags", ''), "qa_status")"""),
    ]
    layer = [styles.by_status(is_polygon), *styles.form(_MEASURES)]
    places = [
        styles.places(),
        styles.labels("codes", _DETAIL_SCALE),
        styles.sorted_by("priority"),
        node("previewExpression", """"id" || ': ' || "codes\""""),
    ]
    layers = [
        MapLayer(
            "shifts", "Shifts", view("shifts"), [styles.arrows()], is_visible=is_quick, smallest_scale=_DETAIL_SCALE
        ),
        MapLayer("layer", sources.layer.name, sources.layer, layer, is_editable=True),
        MapLayer("before", "Before", view("before"), [styles.before(is_polygon)], is_visible=is_quick),
        MapLayer("places", "Places to check", view("places"), places, is_visible=is_quick),
        MapLayer("flags", "Flagged stretches", view("flags"), [styles.flags()], is_visible=False),
        MapLayer("review", "Features to check", view("review"), review, is_editable=True, is_visible=False),
        MapLayer("decisions", "Decisions", view("decisions"), [styles.outline(is_polygon)], is_visible=False),
        MapLayer("runs", "Runs", view("runs"), [styles.outline(True)], is_visible=False),
    ]
    layers += [
        MapLayer(
            each["title"].lower(), each["title"], table, evidence_style(each), smallest_scale=each["smallest_scale"]
        )
        for table, each in sources.evidence
    ]
    return [layer for layer in layers if layer.table]


def _project(sources: Sources, systems: dict[int, CRS]) -> Element:
    layers, crs = _layers(sources), systems[sources.views["after"].srid]
    tree = [
        node(
            "layer-tree-layer",
            id=_id(layer),
            name=layer.title,
            checked="Qt::Checked" if layer.is_visible else "Qt::Unchecked",
            expanded=int(layer.id == "layer"),
        )
        for layer in layers
    ]
    properties = node(
        "properties",
        node("SpatialRefSys", node("ProjectionsEnabled", "1", type="int")),
        node("Digitizing", node("TopologicalEditing", "1", type="int")),
    )
    return node(
        "qgis",
        node("title", f"Review of {sources.layer.name}"),
        node("projectCrs", _system(crs)),
        node("layer-tree-group", *tree),
        _snapping(layers),
        *_first_view(sources, crs),
        node("projectlayers", *(_map_layer(layer, sources, systems) for layer in layers)),
        properties,
        version=_FORMAT,
    )


def _id(layer: MapLayer) -> str:
    return f"pgsnakes_{layer.id}"


def _system(crs: CRS) -> Element:
    authority = crs.to_authority(min_confidence=100)
    return node("spatialrefsys", node("wkt", crs.to_wkt()), node("authid", ":".join(authority or ())))


def _snapping(layers: list[MapLayer]) -> Element:
    """To vertices and segments of the layer itself, and not to the pictures of its past."""
    rule = {"type": 3, "tolerance": 12, "units": 1}
    each = [node("layer-setting", id=_id(layer), enabled=int(layer.id == "layer"), **rule) for layer in layers]
    return node("snapping-settings", node("individual-layer-settings", *each), enabled=1, mode=3, unit=1, **rule)


def _first_view(sources: Sources, crs: CRS) -> list[Element]:
    if sources.bounds is None:
        return []
    left, bottom, right, top = sources.bounds
    margin = max(right - left, top - bottom, 100) / 20
    box = {"xmin": left - margin, "ymin": bottom - margin, "xmax": right + margin, "ymax": top + margin}
    extent = node("extent", *(node(name, str(value)) for name, value in box.items()))
    return [
        node("mapcanvas", extent, node("destinationsrs", _system(crs)), name="theMapCanvas"),
        node("ProjectViewSettings", node("DefaultViewExtent", _system(crs), **box)),
    ]


def _map_layer(layer: MapLayer, sources: Sources, systems: dict[int, CRS]) -> Element:
    assert layer.table
    is_raster = layer.table.is_raster
    return node(
        "maplayer",
        node("id", _id(layer)),
        node("datasource", sources.address(layer.table)),
        node("layername", layer.title),
        node("srs", _system(systems[layer.table.srid])),
        node("provider", "postgresraster" if is_raster else "postgres"),
        *layer.style,
        type="raster" if is_raster else "vector",
        readOnly=int(not layer.is_editable),
        labelsEnabled=1,
        hasScaleBasedVisibilityFlag=int(layer.smallest_scale > 0),
        minScale=layer.smallest_scale,
        maxScale=0,
    )
