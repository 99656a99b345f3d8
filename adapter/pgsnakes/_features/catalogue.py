"""The ATKIS object catalogue, as far as it decides where an object goes and what a run makes of it."""

from typing import NamedTuple


class ObjectType(NamedTuple):
    code: str
    table: str | None
    """None for a group without geometry, whose attributes its parts inherit."""


BASIS_DLM = "Basis-DLM"
"""The finest landscape model. The coarser ones, the cadastre and the map series use the same object types."""

_LAND_USE = {
    "41001": "AX_Wohnbauflaeche",
    "41002": "AX_IndustrieUndGewerbeflaeche",
    "41003": "AX_Halde",
    "41004": "AX_Bergbaubetrieb",
    "41005": "AX_TagebauGrubeSteinbruch",
    "41006": "AX_FlaecheGemischterNutzung",
    "41007": "AX_FlaecheBesondererFunktionalerPraegung",
    "41008": "AX_SportFreizeitUndErholungsflaeche",
    "41009": "AX_Friedhof",
    "41010": "AX_Siedlungsflaeche",
    "42001": "AX_Strassenverkehr",
    "42006": "AX_Weg",
    "42009": "AX_Platz",
    "42010": "AX_Bahnverkehr",
    "42015": "AX_Flugverkehr",
    "42016": "AX_Schiffsverkehr",
    "43001": "AX_Landwirtschaft",
    "43002": "AX_Wald",
    "43003": "AX_Gehoelz",
    "43004": "AX_Heide",
    "43005": "AX_Moor",
    "43006": "AX_Sumpf",
    "43007": "AX_UnlandVegetationsloseFlaeche",
    "43008": "AX_FlaecheZurZeitUnbestimmbar",
    "44007": "AX_Meer",
}
"""With the rivers and lakes, these cover the land."""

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
    "AX_Hafenbecken": ObjectType("44005", "lakes"),
    "AX_StehendesGewaesser": ObjectType("44006", "lakes"),
    "AX_Bahnstrecke": ObjectType("42014", "railways"),
    "AX_SeilbahnSchwebebahn": ObjectType("53005", "railways"),
    "AX_Gleis": ObjectType("53006", "railways"),
    **{name: ObjectType(code, "land_use") for code, name in _LAND_USE.items()},
}
"""An object of any other type goes to one of `OTHER_TABLES`."""

OTHER_TABLES = ("other_points", "other_lines", "other_areas")
"""By the dimension of the geometry."""
CORE_TABLES = ("roads", "streams", "rivers", "structures")
"""These are made even if they are empty."""
ROLES = {"roads": "road", "streams": "stream", "rivers": "river", "structures": "follower", "lakes": "river"}
ROLES |= dict.fromkeys(("land_use", "railways", *OTHER_TABLES), "follower")
"""Every table, and its role in a map."""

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


def is_core(object_type: str) -> bool:
    """Whether objects of a type go to one of the core tables, or are their groups."""
    return object_type in OBJECT_TYPES and OBJECT_TYPES[object_type].table in (None, *CORE_TABLES)
