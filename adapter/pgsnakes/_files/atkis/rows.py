"""The columns of the tables, with groups and structures resolved."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime

import pyarrow as pa

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features import catalogue
from pgsnakes._features.layer import FIELD_TYPE
from pgsnakes._files.atkis.objects import SOMETHING, AtkisObject

_TEXT, _INTEGER, _BOOLEAN = pa.string(), pa.int32(), pa.bool_()
_COMMON = {"object_id": _TEXT, "object_type": _TEXT, "name": _TEXT}
_LEVEL = {"underground": _BOOLEAN, "on_bridge": _BOOLEAN}
_WIDTH = {"width": pa.float64(), "width_class": _INTEGER}
_WATER = {"canal": _BOOLEAN, "intermittent": _BOOLEAN}
_ROAD = {
    "number": _TEXT,
    "road_class": _TEXT,
    "road_class_code": _INTEGER,
    "lanes": _INTEGER,
    "median": _BOOLEAN,
    "state": _TEXT,
}
_FURTHER = [pa.field("begins", _TEXT, metadata={FIELD_TYPE: b"DateTime"}), pa.field("attributes", pa.json_())]
SCHEMAS = dict.fromkeys(catalogue.ROLES, pa.schema([*_COMMON.items(), *_FURTHER])) | {
    "lakes": pa.schema([*(_COMMON | {"intermittent": _BOOLEAN} | _LEVEL).items(), *_FURTHER]),
    "roads": pa.schema(_COMMON | _ROAD | _WIDTH | _LEVEL),
    "streams": pa.schema(_COMMON | _WIDTH | {"drawn_downstream": _BOOLEAN} | _WATER | _LEVEL),
    "rivers": pa.schema(_COMMON | _WATER | _LEVEL),
    "structures": pa.schema(_COMMON | {"kind": _TEXT, "code": _INTEGER}),
}

_INHERITED = ("NAM", "BEZ", "WDM", "FTR")
_LIKELY_STRUCTURE = {"roads": "bridge", "streams": "culvert"}


def attribute_table(
    table: str, items: Sequence[AtkisObject], objects: Mapping[str, AtkisObject], quietly: bool = False
) -> pa.Table:
    """A row for each item. `objects` are all that the items may refer to."""
    columns: dict[str, list[object]] = {name: [] for name in SCHEMAS[table].names}
    doubts: Counter[str] = Counter()
    for item in items:
        row: dict[str, object] = {"object_id": item.object_id, "object_type": item.object_type}
        row |= {"name": item.values.get("NAM"), "begins": stamp(item), "attributes": item.attributes}
        if catalogue.ROLES[table] != "follower" or table == "structures":
            row |= _row(item, [objects[key] for key in item.groups if key in objects])
        kinds = {structure_kind(objects[key]) for key in item.below if key in objects}
        known = bool(kinds) or not item.below
        if SOMETHING in item.below and table in _LIKELY_STRUCTURE:
            kinds, known = {_LIKELY_STRUCTURE[table]}, True
            doubts[f"have HDU_X set but no entry in hdu01_b: taken to mean a {_LIKELY_STRUCTURE[table]}"] += 1
        elif not known and "on_bridge" in columns:
            doubts[
                "lie on or in something that is no structure of the delivery: on_bridge and underground are NULL"
            ] += 1
        if known:
            row |= {"underground": bool(kinds & catalogue.COVERING), "on_bridge": "bridge" in kinds}
        for name, column in columns.items():
            column.append(row.get(name))
    for doubt, count in () if quietly else doubts.items():
        say(f"NOTICE: {count} {table} {doubt}.")
    return pa.table(columns, schema=SCHEMAS[table])


def stamp(item: AtkisObject) -> str | None:
    """When its version began, in ISO 8601."""
    return None if item.begins == datetime.min else f"{item.begins.isoformat()}Z"


def structure_kind(item: AtkisObject) -> str:
    return catalogue.STRUCTURE_KINDS.get(item.object_type, {}).get(_integer(item, "BWF") or 0, "other")


def _row(item: AtkisObject, groups: Sequence[AtkisObject]) -> dict[str, object]:
    """The value of every column that the object itself and its groups decide."""
    holder = {key: next((one for one in (item, *groups) if key in one.values), item) for key in _INHERITED}
    dedication = _integer(holder["WDM"], "WDM")
    road_class = catalogue.ROAD_CLASSES.get(dedication, "other") if dedication else None
    is_divided = _integer(holder["FTR"], "FTR") == catalogue.DUAL_CARRIAGEWAY
    in_canal = any(group.object_type == "AX_Kanal" for group in groups)
    in_canal |= catalogue.OBJECT_TYPES["AX_Kanal"].code in item.values.get("OBJART_Z", "")
    return {
        "name": holder["NAM"].values.get("NAM"),
        "number": holder["BEZ"].values.get("BEZ"),
        "road_class": catalogue.WAY_CLASSES.get(item.object_type, road_class),
        "road_class_code": dedication,
        "lanes": _integer(item, "FSZ"),
        "median": is_divided and item.object_type == "AX_Strassenachse",
        "state": catalogue.STATES.get(_integer(item, "ZUS") or 0),
        "width": _number(item, "BRF"),
        "width_class": _integer(item, "BRV") or _integer(item, "BRG"),
        # False does not mean upstream: canals and unknown directions have it.
        "drawn_downstream": item.values.get("FLR", "").lower() in ("true", "1") or None,
        "canal": in_canal or _integer(item, "FKT") == catalogue.CANAL,
        "intermittent": _integer(item, "HYD") in catalogue.NOT_ALWAYS_WET,
        "kind": structure_kind(item),
        "code": _integer(item, "BWF"),
    }


def _number(item: AtkisObject, key: str) -> float | None:
    """None where it is missing or not positive. The Shape profile joins several values with #; the first counts."""
    text = item.values.get(key, "0")
    try:
        number = float(text.partition("#")[0].replace(",", "."))
    except ValueError:
        number = math.nan
    if not abs(number) < 2**31:
        raise UserError(f"{item.source}: {item.object_id} has {text!r} as its {key}, not a number", "Export it again.")
    return number if number > 0 else None


def _integer(item: AtkisObject, key: str) -> int | None:
    number = _number(item, key)
    return None if number is None else round(number)
