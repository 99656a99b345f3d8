"""Loading a delivery as the tables roads, streams, rivers and structures."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import psycopg
import shapely
from pyproj import CRS

from pgsnakes._atkis.catalogue import BASIS_DLM, OBJECT_TYPES
from pgsnakes._atkis.files import read_delivery
from pgsnakes._atkis.objects import AtkisObject, Delivery
from pgsnakes._atkis.rows import SCHEMAS, attribute_table
from pgsnakes._atkis.systems import in_germany
from pgsnakes._crs import srid_for
from pgsnakes._errors import UserError
from pgsnakes._progress import say
from pgsnakes._vector.layer import batches
from pgsnakes._vector.reproject import Reprojection, target_crs
from pgsnakes._vector.table import TableName, identifiers, require_free, write_table
from pgsnakes._vector.wkb import Vertices, Wkb, types_of

_EMPTY_TYPES = {"roads": "LineString", "streams": "LineString", "rivers": "Polygon", "structures": "Geometry"}


def table_names(schema: str) -> list[TableName]:
    return [TableName(schema, name) for name in SCHEMAS]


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
    for table in table_names(name):
        require_free(connection, table, replace)
    target = target_crs(connection, crs, survey)
    return name, *load_delivery(connection, read_delivery(paths, input_crs, encoding), name, target, replace=replace)


def load_delivery(
    connection: psycopg.Connection, delivery: Delivery, schema: str, crs: CRS | None, *, replace: bool = False
) -> tuple[dict[str, int], int]:
    """Make all four tables or none, in `crs` or else the delivery's. Returns their sizes, and the SRID."""
    objects = _of_the_basis_dlm(delivery.living())
    own_crs = next((system for item in objects.values() for system, _ in item.shapes), None)
    if own_crs is None:
        raise UserError(
            "the files hold no ATKIS road, watercourse or structure",
            "Give the Basis-DLM as NAS, or its Shape layers ver01, ver02, ver06 and gew01.",
        )
    placer = _Placer(crs or own_crs)
    sizes = {}
    with connection.transaction():
        srid = srid_for(connection, placer.target)
        for table in table_names(schema):
            items = [item for _, item in sorted(objects.items()) if OBJECT_TYPES[item.object_type].table == table.name]
            attributes = attribute_table(table.name, items, objects)
            geometries = [wkb for batch in batches(len(items)) for wkb in placer.place(items[batch])]
            if missing := geometries.count(None):
                say(f"NOTICE: {missing} {table.name} have no geometry.")
            if table.name != "structures":
                geometries = _of_one_type(geometries)
            empty_type = _EMPTY_TYPES[table.name]
            write_table(connection, table, attributes, geometries, srid, replace=replace, empty_type=empty_type)
            sizes[table.name] = len(items)
    return sizes, srid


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
    say(f"NOTICE: {len(others)} objects belong to {names}, not to the {BASIS_DLM}, and are left out.")
    return {key: item for key, item in objects.items() if key not in others}


class _Placer:
    """Brings shapes from the systems of their files into one."""

    def __init__(self, target: CRS):
        self.target = target
        self._reprojections: dict[str, Reprojection] = {}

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
        return [_whole(parts) for parts in pieces]


def _whole(pieces: Sequence[Wkb]) -> Wkb:
    """An object from the pieces that several tiles hold of it."""
    if len(pieces) < 2:
        return pieces[0] if pieces else None
    whole = shapely.union_all(shapely.make_valid(shapely.from_wkb(pieces)))
    return (shapely.line_merge(whole, directed=True) if whole.geom_type == "MultiLineString" else whole).wkb


def _of_one_type(geometries: list[Wkb]) -> list[Wkb]:
    """All as multi-geometries if one is, so that the table has a single type."""
    if len({name for name, _ in types_of(geometries)}) < 2:
        return geometries
    multi = {"LineString": shapely.MultiLineString, "Polygon": shapely.MultiPolygon}
    return [
        multi[shape.geom_type]([shape]).wkb if shape and shape.geom_type in multi else wkb
        for wkb, shape in zip(geometries, shapely.from_wkb(geometries), strict=True)
    ]
