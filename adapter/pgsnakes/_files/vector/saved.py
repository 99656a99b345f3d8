"""Reading the layers that the commands have written beside a result."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

from pgsnakes._features import qa
from pgsnakes._features.companions import Flag
from pgsnakes._features.layer import Layer
from pgsnakes._features.wkb import defect
from pgsnakes._files.vector.read import read_layer


def table_names(path: Path, kind: str = "table") -> set[str]:
    """Those of a GeoPackage, or of its views. Any other file has none."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            return {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = ?", [kind])}
    except sqlite3.DatabaseError:
        return set()


def read_companions(path: Path, layer: Layer, replaced: Collection[str]) -> list[Layer]:
    """What earlier commands have written beside a layer, without the way back and the suffixes `replaced`."""
    wanted = [layer.name + suffix for suffix in qa.COMPANIONS if suffix not in (qa.BEFORE, *replaced)]
    present = table_names(path) if path.suffix.lower() == ".gpkg" else ()
    return [read_layer(path, name, crs=layer.crs.srs) for name in wanted if name in present]


def read_flags(path: Path, result: Layer) -> list[Flag]:
    """The flagged places that a file has for one of its layers."""
    if "qa_status" not in result.attributes.column_names:
        return []
    names = table_names(path)

    def flags_in(suffix: str) -> list[Flag]:
        if result.name + suffix not in names:
            return []
        layer = read_layer(path, result.name + suffix, crs=result.crs.to_wkt())
        return [
            Flag(
                row["feature_id"],
                row["code"],
                value if isinstance(value, float) and math.isfinite(value) else None,
                wkb,
            )
            for row, wkb in zip(layer.attributes.to_pylist(), layer.geometries, strict=True)
            for value in [row.get("value")]
            if wkb and not defect(wkb) and {"feature_id", "code"} <= row.keys()
        ]

    proposals = defaultdict(list)
    for proposal in flags_in(qa.PROPOSALS):
        proposals[proposal[:3]].append(proposal.geometry)
    return [
        flag._replace(proposal=proposals[flag[:3]].pop(0)) if proposals[flag[:3]] else flag
        for suffix in qa.FLAG_LAYERS.values()
        for flag in flags_in(suffix)
    ]
