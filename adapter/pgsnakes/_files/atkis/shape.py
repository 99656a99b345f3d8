"""Reading the Shape profile of ATKIS."""

import json
import re
from pathlib import Path

import pyarrow as pa

from pgsnakes._common.errors import UserError
from pgsnakes._features.catalogue import ATTRIBUTES, OBJECT_TYPES, is_core
from pgsnakes._features.wkb import defect
from pgsnakes._files.atkis.objects import SOMETHING, AtkisObject, Delivery, moment
from pgsnakes._files.vector.read import read_layer, read_table

LAYER = re.compile(r"(sie|ver|veg|gew|geb|rel)\d\d_[lfp]\b", re.IGNORECASE)
"""Settlement, traffic, vegetation, water, territories and relief, as lines, areas and points."""
LINKS = re.compile(r"hdu01_b\b", re.IGNORECASE)

_TYPE_NAMES = {kind.code: name for name, kind in OBJECT_TYPES.items()}


def read_shapes(path: Path, name: str, delivery: Delivery, crs: str | None, encoding: str | None) -> None:
    """Add the objects of one layer."""
    layer = read_layer(path, name, encoding, crs)
    source = str(path)
    for row, wkb in zip(_rows(layer.attributes, path, ("OBJID", "OBJART")), layer.geometries, strict=True):
        code, stated_type = row.pop("OBJART", ""), row.pop("OBJART_TXT", None)
        object_type = _TYPE_NAMES.get(code) or stated_type or code
        try:
            object_id, begins = row.pop("OBJID", ""), moment(row.pop("BEGINN", None))
            if problem := (wkb and defect(wkb)) or (not object_id and "has no OBJID"):
                raise ValueError(f"it {problem}")
        except ValueError as error:
            raise UserError(f"{path} cannot be read: {object_type} {object_id}: {error}", "Export it again.") from error
        if row.pop("ENDE", None):
            delivery.end(object_id, begins)
            continue
        attributes = None if is_core(object_type) else json.dumps(row, ensure_ascii=False)
        below = () if row.pop("HDU_X", "0") == "0" else (SOMETHING,)
        shapes = [(layer.crs, wkb)] if wkb else []
        models = tuple(re.findall(r"[^#,;\s]+", row.pop("MODELLART", "")))
        values = {name: row[name] for name in ("OBJART_Z", *ATTRIBUTES.values()) if name in row}
        delivery.add(AtkisObject(object_id, object_type, source, begins, values, shapes, (), below, models, attributes))


def read_links(path: Path, name: str, delivery: Delivery, encoding: str | None) -> None:
    """Add the table of what lies on what."""
    rows = _rows(read_table(path, name, encoding)[1], path, ("OBJID_1", "OBJID_2"))
    delivery.link((row["OBJID_1"], row["OBJID_2"]) for row in rows if row.keys() >= {"OBJID_1", "OBJID_2"})


def _rows(table: pa.Table, path: Path, required: tuple[str, ...]) -> list[dict[str, str]]:
    """The values that are there, as text."""
    columns = {name.upper(): column for name, column in zip(table.column_names, table.columns, strict=True)}
    if missing := [name for name in required if name not in columns]:
        raise UserError(f"{path} is not in the ATKIS Shape profile: it has no {missing[0]}", "Use load-vector for it.")
    chosen = pa.table({name: column.cast(pa.string()) for name, column in columns.items()})
    return [
        {name: value for name, value in row.items() if value and not value.startswith(("-9998", "-9999"))}
        for part in chosen.to_batches()
        for row in part.to_pylist()
    ]
