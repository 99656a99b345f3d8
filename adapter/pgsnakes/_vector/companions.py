"""The layers that are written beside a result: the places to check, the proposals, and the earlier geometry."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import psycopg
import pyarrow as pa

from pgsnakes._vector import qa
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.reproject import Reprojection
from pgsnakes._vector.wkb import Wkb

_FLAGS = """
    SELECT ST_AsBinary(CASE WHEN ST_Dimension(f.{0}) = 0 AND NOT ST_IsCollection(f.{0}) THEN ST_Force2D(f.{0})
                            ELSE ST_Multi(ST_Force2D(f.{0})) END),
           f.feature_key::bigint, f.code, f.value, k.cause, k.action
    FROM snakes.flags f LEFT JOIN snakes.flag_kinds k USING (code)
    WHERE f.run_id = %s AND ST_Dimension(f.{0}) = ANY (%s)
    ORDER BY 2, f.flag_id
"""
_FLAG_COLUMNS = pa.schema(
    {"feature_id": pa.int64(), "code": pa.string(), "value": pa.float64(), "cause": pa.string(), "action": pa.string()}
)


class Flag(NamedTuple):
    """A flagged place of a file, in its coordinate system."""

    feature_id: int
    code: str
    value: float | None
    geometry: Wkb
    proposal: Wkb = None


def flag_layers(connection: psycopg.Connection, result: Layer, run_id: int, reprojection: Reprojection) -> list[Layer]:
    """One layer for each dimension that occurs, since GIS clients want one geometry type in a layer, then proposals."""
    wanted = [(suffix, "geom", [dimension]) for dimension, suffix in qa.FLAG_LAYERS.items()]
    layers = []
    for suffix, column, dimensions in [*wanted, (qa.PROPOSALS, "proposal", [0, 1, 2])]:
        rows = connection.execute(_FLAGS.format(column), [run_id, dimensions], binary=True).fetchall()
        layers += beside(result, suffix, rows, _FLAG_COLUMNS, reprojection)
    return layers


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
