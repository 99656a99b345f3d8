"""The part of the ATKIS object catalogue that is loaded."""

from typing import NamedTuple


class ObjectType(NamedTuple):
    code: str
    table: str | None
    """None for a group without geometry, whose attributes its parts inherit."""


BASIS_DLM = "Basis-DLM"
"""The finest landscape model. The coarser ones, the cadastre and the map series use the same object types."""

OBJECT_TYPES = {
    "AX_Strasse": ObjectType("42002", None),
    "AX_Strassenachse": ObjectType("42003", "roads"),
    "AX_Fahrbahnachse": ObjectType("42005", "roads"),
    "AX_Fahrwegachse": ObjectType("42008", "roads"),
    "AX_WegPfadSteig": ObjectType("53003", "roads"),
    "AX_Wasserlauf": ObjectType("44002", None),
    "AX_Kanal": ObjectType("44003", None),
    "AX_Gewaesserachse": ObjectType("44004", "streams"),
    "AX_Fliessgewaesser": ObjectType("44001", "rivers"),
    "AX_BauwerkImVerkehrsbereich": ObjectType("53001", "structures"),
    "AX_BauwerkImGewaesserbereich": ObjectType("53009", "structures"),
}

ATTRIBUTES = {
    "name": "NAM",
    "bezeichnung": "BEZ",
    "breiteDerFahrbahn": "BRF",
    "breiteDesVerkehrsweges": "BRV",
    "anzahlDerFahrstreifen": "FSZ",
    "widmung": "WDM",
    "fahrbahntrennung": "FTR",
    "funktion": "FKT",
    "zustand": "ZUS",
    "breiteDesGewaessers": "BRG",
    "fliessrichtung": "FLR",
    "hydrologischesMerkmal": "HYD",
    "bauwerksfunktion": "BWF",
}
"""Each attribute's name in NAS, and in the Shape profile. Objects carry the latter."""

ROAD_CLASSES = {1301: "motorway", 1303: "federal", 1305: "state", 1306: "district", 1307: "municipal"}
WAY_CLASSES = {"AX_Fahrwegachse": "track", "AX_WegPfadSteig": "path"}
STATES = {2100: "disused", 4000: "under construction"}
DUAL_CARRIAGEWAY = 2000
CANAL = 8300
NOT_ALWAYS_WET = (2000, 3000)

STRUCTURE_KINDS = {
    "AX_BauwerkImVerkehrsbereich": {
        **dict.fromkeys((*range(1800, 1809), 1820, 1830), "bridge"),
        1810: "landing stage",
        **dict.fromkeys((1840, 1845, 1850), "pier"),
        1870: "tunnel",
        1880: "gallery",
        1890: "lock",
        1900: "passage",
    },
    "AX_BauwerkImGewaesserbereich": {
        **dict.fromkeys((2010, 2011, 2012), "culvert"),
        2013: "tunnel",
        **dict.fromkeys((2030, 2040), "dam"),
        2050: "weir",
        2070: "sluice",
        2130: "bank protection",
        2131: "groyne",
        2136: "quay",
    },
}
COVERING = frozenset({"tunnel", "culvert", "gallery", "passage"})
"""Structures that hide what runs in them from the air."""
