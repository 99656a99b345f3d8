"""Loading a delivery as the tables of a map."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psycopg
import shapely
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features.catalogue import BASIS_DLM, CORE_TABLES, OBJECT_TYPES, OTHER_TABLES, ROLES
from pgsnakes._features.crs import srid_for
from pgsnakes._features.curves import metres_per_unit
from pgsnakes._features.layer import Layer, batches
from pgsnakes._features.reproject import Reprojection, target_crs
from pgsnakes._features.wkb import Vertices, Wkb, types_of
from pgsnakes._files.atkis import gml
from pgsnakes._files.atkis.files import read_delivery
from pgsnakes._files.atkis.objects import AtkisObject, Delivery, Original
from pgsnakes._files.atkis.rows import attribute_table
from pgsnakes._files.atkis.systems import in_germany
from pgsnakes._tables.atkis import record
from pgsnakes._tables.vector.table import TableName, identifiers, require_free, write_table

_EMPTY_TYPES = {"roads": "LineString", "streams": "LineString", "rivers": "Polygon"}
_SAME_PLACE = 0.05
"""Metres by which two tiles in different systems may differ on one object."""


def load_atkis(
    connection: psycopg.Connection,
    paths: Sequence[Path],
    schema: str,
    crs: str | None = None,
    survey: str | None = None,
    input_crs: str | None = None,
    encoding: str | None = None,
    replace: bool = False,
) -> tuple[str, dict[str, int], int]:
    """What `load-atkis` does. Returns the schema's name, the sizes of its tables, and their SRID."""
    [name] = identifiers(connection, schema, most=1)
    for table in CORE_TABLES:
        require_free(connection, TableName(name, table), replace)
    target = target_crs(connection, crs, survey)
    return name, *load_delivery(connection, read_delivery(paths, input_crs, encoding), name, target, replace=replace)


@dataclass(frozen=True)
class Tables:
    """The living objects of a delivery, and which go to each table."""

    objects: dict[str, AtkisObject]
    items: dict[str, list[AtkisObject]]
    crs: CRS
    """That of the first object."""
    originals: list[Original]
    """Empty unless all objects came as NAS."""

    @classmethod
    def of(cls, delivery: Delivery) -> "Tables":
        items = _by_table(objects := delivery.living())
        crs = next((system for own in items.values() for item in own for system, _ in item.shapes), None)
        if crs is None:
            raise UserError(
                "the files hold no ATKIS road, watercourse or other object with a geometry",
                "Give the Basis-DLM as NAS, or its Shape layers such as ver01_l.",
            )
        is_nas = all(item.is_whole for own in items.values() for item in own)
        return cls(objects, items, crs, delivery.originals if is_nas else [])

    def layer(self, table: str) -> Layer:
        """In the delivery's own system."""
        items = self.items[table]
        attributes, geometries = (
            attribute_table(table, items, self.objects, quietly=True),
            _Placer(self.crs).place(items),
        )
        return Layer(table, np.arange(1, len(items) + 1), attributes, geometries, self.crs)

    def load(
        self, connection: psycopg.Connection, schema: str, crs: CRS | None, replace: bool = False
    ) -> tuple[dict[str, int], int]:
        """Make all tables or none, in `crs` or else the delivery's. Returns their sizes, and the SRID."""
        placer = _Placer(crs or self.crs)
        with connection.transaction():
            srid = srid_for(connection, placer.target)
            record.begin(connection, schema, [table for table in self.items if table not in CORE_TABLES], replace)
            for table, items in self.items.items():
                attributes = attribute_table(table, items, self.objects)
                geometries = [wkb for batch in batches(len(items)) for wkb in placer.place(items[batch])]
                if missing := geometries.count(None):
                    say(f"NOTICE: {missing} {table} have no geometry.")
                if table != "structures":
                    geometries = _of_one_type(geometries)
                name, empty_type = TableName(schema, table), _EMPTY_TYPES.get(table, "Geometry")
                write_table(connection, name, attributes, geometries, srid, replace=replace, empty_type=empty_type)
                record.add_objects(connection, name, items, geometries)
            record.finish(connection, schema, list(self.items), srid, placer.operations, self.originals)
        return {table: len(items) for table, items in self.items.items()}, srid


def load_delivery(
    connection: psycopg.Connection, delivery: Delivery, schema: str, crs: CRS | None, *, replace: bool = False
) -> tuple[dict[str, int], int]:
    return Tables.of(delivery).load(connection, schema, crs, replace)


def _by_table(objects: dict[str, AtkisObject]) -> dict[str, list[AtkisObject]]:
    """The core tables, and the others that are not empty."""
    tables = defaultdict(list)
    of_the_model = _of_the_basis_dlm(objects)
    for key, item in sorted(objects.items()):
        table = (
            OBJECT_TYPES[item.object_type].table if item.object_type in OBJECT_TYPES and key in of_the_model else None
        )
        if table is None and item.shapes:
            table = OTHER_TABLES[shapely.get_dimensions(shapely.from_wkb(item.shapes[0][1]))]
        tables[table].append(item)
    return {table: tables[table] for table in ROLES if table in CORE_TABLES or table in tables}


def _of_the_basis_dlm(objects: dict[str, AtkisObject]) -> dict[str, AtkisObject]:
    """The objects without those of other models, which would be the same roads again, unless there are only such."""
    others = {key: item for key, item in objects.items() if item.models and BASIS_DLM not in item.models}
    if not others:
        return objects
    models = Counter(model for item in others.values() for model in item.models)
    names = ", ".join(model for model, _ in models.most_common())
    if not any(BASIS_DLM in item.models and item.shapes for item in objects.values()):
        say(
            f"NOTICE: {len(others)} objects belong to {names}, not to the {BASIS_DLM}. They are loaded, "
            "but those of a coarser model may lie beyond the search radius."
        )
        return objects
    say(
        f"NOTICE: {len(others)} objects belong to {names}, not to the {BASIS_DLM}. "
        "They are left out of its tables, and follow it as other points, lines and areas."
    )
    return {key: item for key, item in objects.items() if key not in others}


class _Placer:
    """Brings shapes from the systems of their files into one."""

    def __init__(self, target: CRS):
        self.target = target
        self._reprojections: dict[str, Reprojection] = {}

    @property
    def operations(self) -> list[str]:
        return [each.operation for each in self._reprojections.values()]

    def place(self, items: Sequence[AtkisObject]) -> list[Wkb]:
        pieces: list[list[Wkb]] = [[] for _ in items]
        for name, crs in {crs.srs: crs for item in items for crs, _ in item.shapes}.items():
            if name not in self._reprojections:
                self._reprojections[name] = Reprojection(crs, self.target)
            shapes = [(index, wkb) for index, item in enumerate(items) for own, wkb in item.shapes if own.srs == name]
            vertices = Vertices.of([wkb for _, wkb in shapes])
            placed = self._reprojections[name].forward(vertices.moved_to(in_germany(crs, vertices.xy)))
            for (index, _), wkb in zip(shapes, placed, strict=True):
                pieces[index].append(wkb)
        return [self._whole(item, parts) for item, parts in zip(items, pieces, strict=True)]

    def _whole(self, item: AtkisObject, pieces: Sequence[Wkb]) -> Wkb:
        """An object from the pieces or the copies that several tiles hold of it."""
        if len(pieces) < 2:
            return pieces[0] if pieces else None
        first, *others = shapes = shapely.make_valid(shapely.from_wkb(pieces))
        if shapely.hausdorff_distance(first, others).max() < _SAME_PLACE / metres_per_unit(self.target):
            return pieces[0]
        if item.is_whole and not shapely.touches(first, others).any():
            raise UserError(
                f"two files give {item.object_type} {item.object_id} different geometries under the same date",
                f"One of them is {item.source}. Give either a delivery or its adapted export, not both.",
            )
        whole = shapely.union_all(shapes)
        return (shapely.line_merge(whole, directed=True) if whole.geom_type == "MultiLineString" else whole).wkb


def _of_one_type(geometries: list[Wkb]) -> list[Wkb]:
    """All as multi-geometries if one is, so that the table has a single type."""
    if len({name for name, _ in types_of(geometries)}) < 2:
        return geometries
    return [
        gml.MULTI[shapely.get_dimensions(shape)]([shape]).wkb if shape and not hasattr(shape, "geoms") else wkb
        for wkb, shape in zip(geometries, shapely.from_wkb(geometries), strict=True)
    ]
