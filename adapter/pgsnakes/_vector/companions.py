"""The layers that are written beside a result: the places to check, the proposals, and the earlier geometry."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from psycopg import sql

from pgsnakes._vector import qa
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.placed import Placed
from pgsnakes._vector.reproject import Reprojection
from pgsnakes._vector.wkb import Wkb

_FLAGS = """
    SELECT row_number() OVER (ORDER BY f.feature_key::bigint, f.flag_id) AS id, f.feature_key::bigint, f.code, f.value,
           k.cause, k.action,
           CASE WHEN ST_Dimension(g) = 0 AND NOT ST_IsCollection(g) THEN g ELSE ST_Multi(g) END AS geom
    FROM snakes.flags f LEFT JOIN snakes.flag_kinds k USING (code), ST_Force2D(f.{}) g
    WHERE f.run_id = {} AND ST_Dimension(g) = ANY ({}::integer[])
"""


class Flag(NamedTuple):
    """A flagged place of a file, in its coordinate system."""

    feature_id: int
    code: str
    value: float | None
    geometry: Wkb
    proposal: Wkb = None


def flag_layers(placed: Placed, run_id: int) -> list[Layer]:
    """One layer for each dimension, since GIS clients want one geometry type in a layer, then the proposals."""
    wanted = [(suffix, "geom", [dimension]) for dimension, suffix in qa.FLAG_LAYERS.items()]
    return [
        placed.layer_of(suffix, sql.SQL(_FLAGS).format(sql.Identifier(column), run_id, dimensions))
        for suffix, column, dimensions in [*wanted, (qa.PROPOSALS, "proposal", [0, 1, 2])]
    ]


def beside(
    result: Layer, suffix: str, rows: Sequence[Sequence[Any]], columns: pa.Schema, reprojection: Reprojection | None
) -> list[Layer]:
    """A layer of rows that each begin with WKB, which `reprojection` takes back to the result's system. Or none."""
    if not rows:
        return []
    shapes, *values = zip(*rows, strict=True)
    geometries = reprojection.back(shapes) if reprojection else list(shapes)
    attributes = pa.table(values, schema=columns)
    return [Layer(result.name + suffix, np.arange(1, len(rows) + 1), attributes, geometries, result.crs)]


def earlier_layer(result: Layer, earlier: dict[int, Wkb], key_columns: Sequence[str] = ()) -> Layer:
    """The features at some indices of the result with their earlier geometry, under the same ids and keys."""
    indices = sorted(earlier)
    keys = [name for name in key_columns if name in result.attributes.column_names]
    attributes = result.attributes.select(keys).take(pa.array(indices, pa.int64()))
    geometries = [earlier[index] for index in indices]
    return Layer(result.name + qa.BEFORE, result.ids[indices], attributes, geometries, result.crs, result.id_column)
