"""What the words of common maps say about a line. The extension is built with this table, and files are read by it."""

import json
from collections.abc import Iterable
from typing import Literal, NamedTuple

from pgsnakes._features.catalogue import COVERING, STRUCTURE_KINDS

Meaning = Literal["stream", "no_road", "no_stream", "underground", "on_bridge", "unseen"]
"""
- `stream`: among all the lines of OpenStreetMap, one that is a watercourse.
- `no_road`, `no_stream`: a run on that kind passes it over.
- `underground`, `on_bridge`: where it runs.
- `unseen`: it belongs to the network, but no lidar shows it. It only follows its neighbours.
"""


class Term(NamedTuple):
    """A line has the meaning if one of the attributes, as a column or a tag, has one of the words in lower case."""

    attributes: tuple[str, ...]
    meaning: Meaning
    words: tuple[str, ...]
    is_list: bool = False
    """Whether the attribute holds several values, among which a word is sought."""


def _term(attributes: str, meaning: Meaning, words: str | Iterable[object], is_list: bool = False) -> Term:
    listed = words.split(", ") if isinstance(words, str) else map(str, words)
    return Term(tuple(attributes.split()), meaning, tuple(listed), is_list)


def _structures(table: str, kinds: Iterable[str]) -> list[int]:
    return [code for code, kind in STRUCTURE_KINDS[table].items() if kind in kinds]


_POSITION = "position_par_rapport_au_sol pos_sol"
_STATE = "etat_de_l_objet etat"

TERMS = (
    # OpenStreetMap
    _term("highway", "no_road", "proposed, planned, razed, demolished, dismantled, removed, no"),
    _term("highway", "no_road", "platform, bus_stop, corridor, elevator, rest_area, services"),
    _term("highway", "unseen", "construction"),
    _term("indoor", "unseen", "yes"),
    _term("waterway", "stream", "river, stream, canal, ditch, drain, brook, tidal_channel, pressurised"),
    _term("waterway", "no_stream", "weir, dam, lock_gate, sluice_gate, floodgate, check_dam, waterfall"),
    _term("waterway", "no_stream", "dock, boatyard, fairway, proposed"),
    _term("waterway", "underground", "pressurised"),
    _term("location", "underground", "underground, underwater"),
    # The National Hydrography Dataset: underground conduits and pipelines, connectors, coastlines
    _term("ftype", "underground", "420, 428, underground conduit, pipeline"),
    _term("fcode", "underground", [*range(42000, 42004), *range(42800, 42825)]),
    _term("ftype fcode", "unseen", "334, 33400, connector"),
    _term("ftype fcode", "no_stream", "566, 56600, coastline"),
    # BD TOPO, with the short names of its Shapefiles
    _term(_POSITION, "underground", range(-4, 0)),
    _term(_POSITION, "on_bridge", range(1, 5)),
    _term("nature", "underground", "conduit buse, conduit forcé, ecoulement phréatique, ecoulement karstique"),
    _term("nature", "no_road", "bac ou liaison maritime, bac auto, bac piéton"),
    _term(_STATE, "no_road", "en projet"),
    _term(_STATE, "no_stream", "en projet, disparu"),
    _term(_STATE, "unseen", "en construction"),
    # Overture
    _term("road_flags", "underground", "is_tunnel, is_covered", is_list=True),
    _term("road_flags", "on_bridge", "is_bridge", is_list=True),
    _term("road_flags", "unseen", "is_under_construction, is_indoor", is_list=True),
    _term("subtype", "no_road", "rail, water"),
    # ATKIS: the state of a road, and the function of a structure that a line is linked to
    _term("zustand zus", "unseen", "4000"),
    _term("state", "unseen", "under construction"),
    _term("ax_bauwerkimverkehrsbereich", "on_bridge", _structures("AX_BauwerkImVerkehrsbereich", ["bridge"])),
    _term("ax_bauwerkimverkehrsbereich", "underground", _structures("AX_BauwerkImVerkehrsbereich", COVERING)),
    _term("ax_bauwerkimgewaesserbereich", "underground", _structures("AX_BauwerkImGewaesserbereich", COVERING)),
)

STRUCTURE_TABLES = [name.lower() for name in STRUCTURE_KINDS]
"""Where PostNAS keeps the structures that lines are linked to."""


def words(attribute: str, meaning: Meaning) -> list[str]:
    return [word for term in TERMS if attribute in term.attributes and term.meaning == meaning for word in term.words]


def as_json() -> str:
    """One object for each attribute of each term."""
    rows = [
        {"attribute": attribute, "meaning": term.meaning, "words": [*map(_ascii, term.words)], "is_list": term.is_list}
        for term in TERMS
        for attribute in term.attributes
    ]
    return json.dumps(rows)


def _ascii(word: str) -> str:
    """A database may have any encoding."""
    return word.encode("ascii", "ignore").decode()
