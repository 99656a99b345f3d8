"""How the layers look, and what their forms let an operator edit. Sizes are millimetres."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from pgsnakes._review.drawing import AFTER, BEFORE
from pgsnakes._review.qgis.xml import node, option
from pgsnakes._review.report import PROPOSED

STATUS_COLOURS = {
    "ok": AFTER,
    "review": "#ff8c00",
    "not_found": "#c51b8a",
    "no_data": "#555555",
    "pending": "#00b8c4",
    "accepted": "#1a9641",
    "rejected": "#6a3d9a",
}
_LARGEST_LABELLED = 1500
"""Closer than 1 : this, a label would hide the lidar at its place."""
_OTHER = "#000000"
_HALO = "#70ffffff"
_FLAG = "#70ffe600"
"""With the opacity first."""


def _symbol(kind: str, *layers: Element, name: object = 0) -> Element:
    return node("symbol", *layers, type=kind, name=name, alpha=1, clip_to_extent=1)


def _symbol_layer(kind: str, *symbols: Element, **properties: object) -> Element:
    return node("layer", option(properties), *symbols, **{"class": kind}, enabled=1)


def _stroke(colour: str, width: float, is_polygon: bool, style: str = "solid", name: object = 0) -> Element:
    """A line, or the outline of a polygon that leaves the relief visible."""
    line = _symbol_layer("SimpleLine", line_color=colour, line_width=width, line_style=style, capstyle="round")
    return _symbol("fill" if is_polygon else "line", line, name=name)


def _single(symbol: Element) -> Element:
    return node("renderer-v2", node("symbols", symbol), type="singleSymbol")


def by_status(is_polygon: bool) -> Element:
    """The category without a value takes all other features."""
    colours = STATUS_COLOURS | {"": _OTHER}
    categories = [
        node("category", value=status, label=status or "not run", symbol=number, render="true")
        for number, status in enumerate(colours)
    ]
    symbols = [_stroke(colour, 0.6, is_polygon, name=number) for number, colour in enumerate(colours.values())]
    content = node("categories", *categories), node("symbols", *symbols)
    return node("renderer-v2", *content, type="categorizedSymbol", attr="qa_status")


def review(is_polygon: bool) -> Element:
    return _single(_stroke(_HALO, 3.4, is_polygon))


def flags() -> Element:
    return _single(_stroke(_FLAG, 2.0, False))


def places() -> Element:
    """The flagged stretch, and the proposal that a column holds as text."""
    proposal = _symbol_layer(
        "GeometryGenerator",
        _stroke(PROPOSED, 0.6, False, "dash", "@0@1"),
        SymbolType="Line",
        geometryModifier='geom_from_wkt("proposal_wkt")',
    )
    symbol = _stroke(_FLAG, 2.0, False)
    symbol.append(proposal)
    return _single(symbol)


def before(is_polygon: bool) -> Element:
    return _single(_stroke(BEFORE, 0.35, is_polygon, "dash"))


def outline(is_polygon: bool) -> Element:
    return _single(_stroke(_OTHER, 0.3, is_polygon, "dot"))


def arrows() -> Element:
    head = _symbol(
        "marker", _symbol_layer("SimpleMarker", name="arrowhead", outline_color=_OTHER, size=1.8), name="@0@1"
    )
    shaft = _symbol_layer("SimpleLine", line_color=_OTHER, line_width=0.15)
    return _single(_symbol("line", shaft, _symbol_layer("MarkerLine", head, placement="lastvertex", rotate=1)))


def labels(field: str, smallest_scale: int) -> Element:
    buffer = node("text-buffer", bufferDraw=1, bufferSize=0.8, bufferSizeUnits="MM", bufferColor="255,255,255,255")
    settings = node(
        "settings",
        node("text-style", buffer, fieldName=field, fontSize=8, textColor="0,0,0,255"),
        node("placement", placement=2, placementFlags=10, dist=4, distUnits="MM", overrunDistance=20),
        node("rendering", drawLabels=1, scaleVisibility=1, scaleMin=_LARGEST_LABELLED, scaleMax=smallest_scale),
    )
    return node("labeling", settings, type="simple")


def form(read_only: Sequence[str]) -> list[Element]:
    """qa_status offers only what an operator can save. QGIS shows a run's status in brackets."""
    statuses = ("accepted", "rejected", "pending")
    choices = node("config", option({"map": [{status: status} for status in statuses]}))
    return [
        node("fieldConfiguration", node("field", node("editWidget", choices, type="ValueMap"), name="qa_status")),
        node("editable", *(node("field", name=name, editable=0) for name in read_only)),
    ]


def sorted_by(field: str) -> Element:
    """The attribute table opens with the largest value first."""
    return node("attributetableconfig", sortExpression=f'"{field}"', sortOrder=1)
