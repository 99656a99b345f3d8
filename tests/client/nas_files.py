"""Writing synthetic NAS files."""


def oid(name):
    return f"DE{name:0>14}"


def curve(*segments, kind="LineStringSegment"):
    parts = "".join(f"<gml:{kind}><gml:posList>{text}</gml:posList></gml:{kind}>" for text in segments)
    return f"<gml:Curve><gml:segments>{parts}</gml:segments></gml:Curve>"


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
    path.write_text(
        f'<?xml version="1.0" encoding="{encoding}"?>{prolog}<AX_Bestandsdatenauszug xmlns:gml="g" xmlns:xlink="x">'
        + (f"{header}</AA_Koordinatenreferenzsystemangaben>" if crs else "")
        + "".join(items)
        + "</AX_Bestandsdatenauszug>",
        encoding,
    )
    return path
