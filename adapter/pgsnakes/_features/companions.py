"""The layers that are written beside a result: the places to check, the proposals, and the earlier geometry."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pgsnakes._features import qa
from pgsnakes._features.layer import Layer
from pgsnakes._features.reproject import Reprojection
from pgsnakes._features.wkb import Wkb


class Flag(NamedTuple):
    """A flagged place of a file, in its coordinate system."""

    feature_id: int
    code: str
    value: float | None
    geometry: Wkb
    proposal: Wkb = None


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
