"""A vector layer in memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyproj import CRS

from pgsnakes._features.wkb import Wkb

BATCH = 20_000
"""Features worked on at a time, which bounds the memory needed beyond the layer itself."""

FIELD_TYPE = b"GDAL:OGR:type"
"""The key of field metadata that marks text as a DateTime. As text, each value keeps its own time zone or none."""


@dataclass(frozen=True)
class Layer:
    """The features of a file in their order, which is that of their rising `ids`."""

    name: str
    ids: np.ndarray
    attributes: pa.Table
    geometries: list[Wkb]
    crs: CRS
    id_column: str = "fid"
    geometry_column: str = "geom"
    declared_type: str | None = None
    """The file's geometry type as pyogrio names it."""

    def __len__(self) -> int:
        return len(self.ids)


def batches(size: int) -> Iterator[slice]:
    return (slice(start, min(start + BATCH, size)) for start in range(0, size, BATCH))


def is_datetime(field: pa.Field) -> bool:
    return (field.metadata or {}).get(FIELD_TYPE) == b"DateTime"


def is_json(field: pa.Field) -> bool:
    return getattr(field.type, "extension_name", None) == "arrow.json"
