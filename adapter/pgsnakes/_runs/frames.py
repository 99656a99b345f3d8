"""A GeoDataFrame as a layer, and a result put into a copy of that frame."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import shapely

from pgsnakes._common.errors import UserError
from pgsnakes._features.layer import FIELD_TYPE, Layer
from pgsnakes._runs.request import Result

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import Series

_KEPT = (pa.bool_(), pa.int16(), pa.int32(), pa.int64(), pa.float32(), pa.float64(), pa.binary(), pa.date32())


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(type(value), "set_geometry")


def layer_of(frame: "GeoDataFrame", name: str) -> Layer:
    """The frame's rows in their order, without its index."""
    if not is_frame(frame):
        raise UserError(f"a {type(frame).__name__} is not a GeoDataFrame", "Make one with geopandas.GeoDataFrame().")
    if frame.active_geometry_name not in frame.columns:
        raise UserError("the frame has no active geometry column", "Choose one with frame.set_geometry().")
    if frame.crs is None:
        raise UserError("the frame names no coordinate system", "Name it, for example with frame.set_crs(25832).")
    attributes = pa.table({"": pa.nulls(len(frame))}).select([])
    for place in _attribute_places(frame):
        attributes = attributes.append_column(*_column(str(frame.columns[place]), frame.iloc[:, place]))
    geometries = shapely.to_wkb(np.asarray(frame.geometry.array), flavor="iso").tolist()
    return Layer(name, np.arange(1, len(frame) + 1), attributes, geometries, frame.crs)


def with_result(frame: "GeoDataFrame", adapted: Result) -> "GeoDataFrame":
    """A copy in which only the moved geometries and the columns that the run wrote differ."""
    result, verdicts = frame.copy(), adapted.result.attributes
    names = list(frame.columns)
    for place, name in zip(_attribute_places(frame), verdicts.column_names, strict=False):
        if name != str(names[place]):  # It had the name of a qa_* column.
            names[place] = name
    result.columns = frame.columns if names == list(frame.columns) else names
    geometries, indices = frame.geometry.array.copy(), list(adapted.earlier)
    if indices:
        geometries[indices] = shapely.from_wkb([adapted.result.geometries[index] for index in indices])
    result[frame.active_geometry_name] = geometries
    for name in adapted.columns:
        column = verdicts[name].to_pandas()
        result[name] = (column.astype("Int64") if name == "qa_run_id" else column).array
    return result


def frame_beside(frame: "GeoDataFrame", layers: Sequence[Layer]) -> "GeoDataFrame":
    """Some layers that a run has found, as one frame. Its column `feature` has labels of the index of `frame`."""
    import geopandas

    values = pa.concat_tables([layer.attributes for layer in layers]).to_pandas()
    if "feature_id" in values:
        values.insert(0, "feature", frame.index.to_flat_index().take(values.pop("feature_id") - 1))
    shapes = shapely.from_wkb([wkb for layer in layers for wkb in layer.geometries])
    return geopandas.GeoDataFrame(values, geometry=shapes, crs=frame.crs)


def _attribute_places(frame: "GeoDataFrame") -> list[int]:
    return [place for place, name in enumerate(frame.columns) if name != frame.active_geometry_name]


def _column(name: str, series: "Series") -> tuple[pa.Field, pa.Array]:
    """In a type that a table has. A column of mixed or unusual values becomes text."""
    array = _typed(series)
    if array is not None:
        return pa.field(name, array.type), array
    values = [None if is_missing else value for value, is_missing in zip(series, series.isna(), strict=True)]
    present = [value for value in values if value is not None]
    if series.dtype.kind == "M":
        texts = pa.array([value and value.isoformat() for value in values], pa.string())
        return pa.field(name, texts.type, metadata={FIELD_TYPE: b"DateTime"}), texts
    if present and all(isinstance(value, dict | list | tuple | np.ndarray) for value in present):
        kind, as_text = pa.json_(), _as_json
    else:
        kind, as_text = pa.string(), _as_text
    return pa.field(name, kind), pa.array([None if value is None else as_text(value) for value in values], kind)


def _typed(series: "Series") -> pa.Array | None:
    try:
        array = pa.array(series, from_pandas=True)
        if pa.types.is_dictionary(array.type):
            array = array.cast(array.type.value_type)
        if pa.types.is_integer(array.type) and array.type not in _KEPT:
            array = array.cast(pa.int64())
    except (pa.ArrowException, TypeError, OverflowError):
        return None
    return array if array.type in (*_KEPT, pa.string(), pa.large_string(), pa.list_(pa.string())) else None


def _as_json(value: Any) -> str:
    return json.dumps(value, default=lambda other: other.tolist() if hasattr(other, "tolist") else str(other))


def _as_text(value: Any) -> str:
    return shapely.to_wkt(value, rounding_precision=-1) if isinstance(value, shapely.Geometry) else str(value)
