"""Bridges and tunnels for one layer of the Shape profile, from the files beside it."""

import re
from pathlib import Path

import pyarrow as pa

from pgsnakes._common.progress import say
from pgsnakes._files.atkis.files import read_delivery
from pgsnakes._files.atkis.rows import attribute_table

_BESIDE = re.compile(r"(ver06_[lfp]\.shp|hdu01_b\.dbf)$", re.IGNORECASE)
_LEVELS = ("underground", "on_bridge")
_STREAM = "AX_Gewaesserachse"


def with_levels(attributes: pa.Table, path: Path, crs: str | None, encoding: str | None) -> pa.Table:
    """The layer's attributes, with the columns of `load-atkis` for what its lines lie on or in, if the files tell."""
    names = [name.lower() for name in attributes.column_names]
    beside = [file for file in sorted(path.parent.iterdir()) if _BESIDE.search(file.name) and file.name[0] != "."]
    if not (path.suffix.lower() == ".zip" or (path.suffix.lower() == ".shp" and beside)) or set(_LEVELS) & set(names):
        return attributes
    objects = read_delivery([path] if path.suffix.lower() == ".zip" else [path, *beside], crs, encoding).living()
    keys = attributes.column(names.index("objid")).to_pylist()
    items = [objects[key] for key in dict.fromkeys(keys) if key in objects]
    levels: dict[str, dict[str, object]] = {}
    for table in ("roads", "streams"):
        own = [item for item in items if (item.object_type == _STREAM) == (table == "streams")]
        levels |= {row["object_id"]: row for row in attribute_table(table, own, objects).to_pylist()}
    for name in _LEVELS:
        attributes = attributes.append_column(
            name, pa.array([levels.get(key, {}).get(name) for key in keys], pa.bool_())
        )
    say(f"NOTICE: The new columns {' and '.join(_LEVELS)} say what the structures of the delivery tell.")
    return attributes
