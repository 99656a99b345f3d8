"""Writing synthetic NAS files."""

import re
from itertools import pairwise

DELIVERIES = ["ATKIS_HH_0009.xml.gz", "601_DLM25_7937_n.xml.gz", "SH_01von88_32580000_5900000.xml.gz"]
"""The real ones, in formats/atkis_nas of the shared data."""


def oid(name):
    return f"DE{name:0>14}"


def curve(*segments, kind="LineStringSegment"):
    parts = "".join(f"<gml:{kind}><gml:posList>{text}</gml:posList></gml:{kind}>" for text in segments)
    return f"<gml:Curve><gml:segments>{parts}</gml:segments></gml:Curve>"


def members(points):
    """A curve for each segment, as Bavaria writes them. The points are metres from a corner in UTM 32."""
    words = [f"{500_000 + x:.3f} {5_800_000 + y:.3f}" for x, y in points]
    return "".join(f"<gml:curveMember>{curve(f'{a} {b}')}</gml:curveMember>" for a, b in pairwise(words))


def composite(points):
    return f"<gml:CompositeCurve>{members(points)}</gml:CompositeCurve>"


def surface(points):
    ring = f"<gml:exterior><gml:Ring>{members(points)}</gml:Ring></gml:exterior>"
    return f"<gml:Surface><gml:patches><gml:PolygonPatch>{ring}</gml:PolygonPatch></gml:patches></gml:Surface>"


def without_coordinates(data):
    return re.sub(rb"(<gml:(?:posList|pos|lowerCorner|upperCorner)>)[^<]*", rb"\1", data)


def item(kind, name, position=None, year=2020, group=None, below=(), **values):
    links = [("istTeilVon", group)] * bool(group) + [("hatDirektUnten", other) for other in below]
    return (
        f'<AX_{kind} gml:id="{oid(name)}"><lebenszeitintervall><AA_Lebenszeitintervall>'
        f"<beginnt>{year}-01-01T00:00:00Z</beginnt></AA_Lebenszeitintervall></lebenszeitintervall>"
        + "".join(f'<{tag} xlink:href="urn:adv:oid:{oid(other)}"/>' for tag, other in links)
        + (f"<position>{position}</position>" if position else "")
        + "".join(f"<{tag.rstrip('_')}>{value}</{tag.rstrip('_')}>" for tag, value in values.items())
        + f"</AX_{kind}>"
    )


def nas(path, *items, crs="ETRS89_UTM32", prolog="", encoding="utf-8"):
    """A synthetic NAS file."""
    header = f'<AA_Koordinatenreferenzsystemangaben><crs xlink:href="urn:adv:crs:{crs}"/>'
    declared = encoding.removesuffix("-sig")
    path.write_text(
        f'<?xml version="1.0" encoding="{declared}"?>{prolog}<AX_Bestandsdatenauszug xmlns:gml="g" xmlns:xlink="x">'
        + (f"{header}</AA_Koordinatenreferenzsystemangaben>" if crs else "")
        + "".join(items)
        + "</AX_Bestandsdatenauszug>",
        encoding,
    )
    return path
