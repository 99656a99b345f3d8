"""What is asked of a layer from a file or a frame, and what comes back."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pgsnakes._common.errors import UserError
from pgsnakes._common.version import __version__
from pgsnakes._features.layer import Layer
from pgsnakes._features.wkb import LINES, NAMES, POLYGONS, Wkb, type_of
from pgsnakes._tables.vector.load import defects


@dataclass(frozen=True)
class Request:
    """The arguments of the SQL call. None leaves the search radius to it."""

    kind: str
    """`road`, `stream` or `river`; `area` for polygons; or `follower` for features of any type."""
    search_radius: float | None
    options: Mapping[str, Any]
    expressions: Mapping[str, str | None] = field(default_factory=dict)
    """The arguments of snakes.configure_layer that are about attributes."""
    reading: str | None = None
    """The verb, if it is one that moves nothing."""

    def with_lidar(self, lidar: str) -> str:
        """All that decides a result, besides the map."""
        given = {name: value for name, value in self.expressions.items() if value is not None}
        radius = self.search_radius and float(self.search_radius)
        return json.dumps([__version__, self.kind, radius, dict(self.options), given, lidar], sort_keys=True)

    def types(self, present: Collection[str]) -> frozenset[str]:
        """The geometry types that it takes in a layer with these. Rivers are polygons, or else lines of banks."""
        if self.kind == "follower":
            return frozenset(NAMES.values())
        has_polygons = self.kind == "area" or (self.kind == "river" and not POLYGONS.isdisjoint(present))
        return POLYGONS if has_polygons else LINES

    def usable(self, layer: Layer) -> list[Wkb]:
        """The geometries, with None for each that is broken or of another type. At least one must be left."""
        problems = defects(layer)
        names = [type_of(wkb).name if wkb and n not in problems else "" for n, wkb in enumerate(layer.geometries)]
        found = set(names) - {""}
        wanted = self.types(found)
        if not found and self.reading != "find_missing":
            work = "work on" if self.reading or self.kind == "area" else "adapt"
            raise UserError(f"layer {layer.name} has no geometry to {work}", "Choose another layer.")
        if found and not found & wanted:
            problem = f"layer {layer.name} has features of type {', '.join(sorted(found))}"
            if self.kind == "area":
                raise UserError(f"{problem}, and no polygons", "Give the area as polygons.")
            if self.reading:
                raise UserError(f"{problem}, and no lines", f"Give the {self.kind}s as lines.")
            raise UserError(
                f"{problem}, which --kind {self.kind} cannot adapt",
                "--kind road and --kind stream take lines, and --kind river takes polygons or the lines of banks.",
            )
        return [wkb if name in wanted else None for wkb, name in zip(layer.geometries, names, strict=True)]


@dataclass(frozen=True)
class Result:
    result: Layer
    """The input, with what the run wrote."""
    columns: list[str]
    """Those that the run wrote."""
    beside: list[Layer]
    """What else the run found, such as flagged places. Each is named after the result, and may be empty."""
    earlier: dict[int, Wkb]
    """By index, the geometry that each moved feature had."""
    summary: dict[str, Any]
    """The row that the SQL call returned."""
    warning: str | None
    """Why the run could do nothing, if so."""
