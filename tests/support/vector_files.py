"""Synthetic vector files, and a plain view of what a GeoPackage holds."""

import json
import sqlite3
import struct
from contextlib import closing

import pyarrow as pa
import pyogrio
import shapely

LINE = "LINESTRING (500000 5800000, 500100 5800050)"
DATETIME = {"GDAL:OGR:type": "DateTime"}


def wkb(wkt):
    return wkt and shapely.to_wkb(shapely.from_wkt(wkt), flavor="iso", output_dimension=4)


def arc(*points):
    """A CompoundCurve of one CircularString, which shapely cannot make."""
    numbers = [number for point in points for number in point]
    return struct.pack(f"<BIIBII{len(numbers)}d", 1, 9, 1, 1, 8, len(points), *numbers)


def write(path, geometries, columns=None, crs="EPSG:25832", geometry_type="Unknown", **options):
    shapes = pa.array([wkb(shape) if isinstance(shape, str) else shape for shape in geometries], pa.binary())
    table = pa.table(columns).append_column("shape", shapes) if columns else pa.table({"shape": shapes})
    pyogrio.write_arrow(table, path, geometry_name="shape", geometry_type=geometry_type, crs=crs, **options)
    return path


def geojson(path, properties, coordinates=((9, 52), (9.001, 52)), ids=None, encoding="utf-8"):
    geometry = {"type": "LineString", "coordinates": coordinates}
    features = [{"type": "Feature", "properties": values, "geometry": geometry} for values in properties]
    for feature, number in zip(features, ids or (), strict=False):
        feature["id"] = number
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False), encoding)
    return path


def every_type():
    """Three rows, the second all NULL."""
    columns = {
        "big": pa.array([2**63 - 1, None, 2**53 + 1], pa.int64()),
        "small": pa.array([-7, None, 0], pa.int16()),
        "paved": [True, None, False],
        "ratio": pa.array([0.1, None, -2.5], pa.float32()),
        "length": [0.1 + 0.2, None, 1e-300],
        "Straßen name": ["a\tb\n\\N 'é' \"道\"", None, ""],
        '100% {odd} "name"': [1.5, None, 2.5],
        "built": pa.array(["1850-03-01", None, "2024-02-29"]).cast(pa.date32()),
        "photo": [b"\x00\xff", None, b"\\"],
    }
    times = pa.array(["2020-01-02T03:04:05.123+02:00", None, "2020-01-02T03:04:05.500Z"])
    return pa.table(columns).append_column(pa.field("seen", pa.string(), metadata=DATETIME), times)


def stored(path, layer):
    """By column, the declared type and the values, read without GDAL."""
    with closing(sqlite3.connect(path)) as database:
        columns = database.execute("SELECT name, type FROM pragma_table_info(?)", [layer]).fetchall()
        rows = database.execute(f'SELECT * FROM "{layer}"').fetchall()
    return {name: (kind, [row[index] for row in rows]) for index, (name, kind) in enumerate(columns)}
