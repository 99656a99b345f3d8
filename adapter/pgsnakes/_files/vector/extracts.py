"""What the edge of an OpenStreetMap extract has cut off. GDAL passes over missing nodes and ways without a word."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import pyarrow as pa

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say

_KEYS = {"roads": ["highway"], "streams": ["waterway"], "rivers": ["water", "waterway"], "buildings": ["building"]}
"""A feature that is lost may have belonged to a layer if it has one of these tags."""


def require_whole(file: Path, path: Path, layer: str, source: str, table: pa.Table) -> None:
    """Refuse a `table`, read from GDAL's layer `source`, with a short cut over missing nodes. Tell what else is cut."""
    if source == "points":
        return
    try:
        broken, relations = _incomplete(file, _KEYS.get(layer), with_relations=source != "lines")
    except (RuntimeError, ValueError) as error:
        raise UserError(f"{path} cannot be read: {error}", "Copy or export the file again.") from error
    read_ways = _ids(table, "osm_id" if source == "lines" else "osm_way_id")
    read_relations = _ids(table, "osm_id") if relations else set()
    members = {way for number in read_relations for way in relations.get(number, ())}
    shortened, lost = [], [f"relation {number}" for number in relations.keys() - read_relations]
    for number, (is_wanted, pieces) in broken.items():
        if number not in read_ways and number not in members:
            lost += [f"way {number}"] * is_wanted
        elif pieces > 1 or source == "multipolygons":
            raise UserError(
                f"{path} lacks nodes of way {number}, which would take a short cut there",
                "Cut the extract so that its ways are complete: osmium extract --strategy smart.",
            )
        else:
            shortened.append(number)
    if shortened:
        say(f"NOTICE: {path}: {len(shortened)} ways end at the edge of the extract, such as way {shortened[0]}.")
    if lost:
        say(
            f"NOTICE: {path}: {len(lost)} features lie too far outside the extract and are left out, such as {lost[0]}."
        )


def _ids(table: pa.Table, column: str) -> set[int]:
    return set(map(int, table[column].drop_null().to_pylist())) if column in table.column_names else set()


def _incomplete(
    file: Path, keys: list[str] | None, with_relations: bool
) -> tuple[dict[int, tuple[bool, int]], dict[int, list[int]]]:
    """The ways that lack nodes, each with whether its tags are wanted and its number of pieces in the file.

    Then the wanted relations of which a way is missing or lacks nodes, each with its ways.
    """

    def is_wanted(tags: Any) -> bool:
        return any(key in tags for key in keys) if keys else len(tags) > 0

    nodes = np.sort(np.fromiter((node.id for node in _elements(file, osmium.osm.NODE)), np.int64))
    nodes = np.append(nodes, np.iinfo(np.int64).max)
    broken, whole = {}, set()
    for way in _elements(file, osmium.osm.WAY, None if with_relations else keys):
        numbers = [node.ref for node in way.nodes]
        if (are_there := nodes[nodes.searchsorted(numbers)] == numbers).all():
            whole.add(way.id)
        else:
            broken[way.id] = is_wanted(way.tags), sum(int(is_there) for is_there, _ in groupby(are_there))
    relations = {}
    for relation in _elements(file, osmium.osm.RELATION, keys) if with_relations else ():
        if not whole.issuperset(ways := [member.ref for member in relation.members if member.type == "w"]):
            relations[relation.id] = ways
    return broken, relations


def _elements(file: Path, kind: Any, keys: list[str] | None = None) -> Iterator[Any]:
    reader = osmium.FileProcessor(osmium.io.File(str(file), file.suffix.lower()[1:]), kind)
    return iter(reader.with_filter(osmium.filter.KeyFilter(*keys)) if keys else reader)
