import json
import shutil
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._features.names import GEOPACKAGE, POSTGRESQL
from pgsnakes._features.reproject import Reprojection
from pgsnakes._features.wkb import Vertices
from pgsnakes._files.vector import read
from pgsnakes._files.vector.read import read_layer
from tests.support.vector_files import LINE, every_type, geojson, wkb, write


def shapefile(folder, text, codec, cpg=None, language=0):
    """One line whose column name and value are `text`, written in `codec`."""
    raw = text.encode(codec).decode("latin-1")
    path = write(folder / "roads.shp", [LINE], {"X" * len(raw): ["Y" * len(raw)]}, geometry_type="LineString")
    table = bytearray(path.with_suffix(".dbf").read_bytes())
    for placeholder in (b"X", b"Y"):
        table = table.replace(placeholder * len(raw), text.encode(codec))
    table[29] = language
    path.with_suffix(".dbf").write_bytes(table)
    path.with_suffix(".cpg").unlink()
    if cpg:
        path.with_suffix(".cpg").write_text(cpg)
    return path


@pytest.mark.parametrize(
    ("text", "codec", "declared"),
    [
        ("Straße", "utf-8", {"cpg": "UTF-8\r\n"}),
        ("Straße", "utf-8", {}),
        ("Straße", "utf-8", {"language": 0x57}),
        ("Straße €", "cp1252", {"cpg": "ANSI 1252"}),
        ("Straße €", "cp1252", {"language": 0x03}),
        ("Straße", "cp850", {"language": 0x02}),
        ("Łódź", "iso8859-2", {"cpg": "88592"}),
        ("Улица", "cp1251", {"language": 0xC9}),
        ("道路", "cp932", {"cpg": "SJIS"}),
    ],
)
def test_a_shapefile_is_read_in_its_code_page(tmp_path, text, codec, declared):
    assert read_layer(shapefile(tmp_path, text, codec, **declared)).attributes.to_pydict() == {text: [text]}


@pytest.mark.parametrize("text", ["Straße", "Café"])
@pytest.mark.parametrize("declared", [{}, {"cpg": "UTF-8"}, {"language": 0x57}])
def test_an_unknown_code_page_is_not_guessed(tmp_path, text, declared):
    path = shapefile(tmp_path, text, "cp1252", **declared)
    with pytest.raises(UserError, match="is not utf-8") as caught:
        read_layer(path)
    assert "--encoding" in caught.value.hint
    assert read_layer(path, encoding="cp1252").attributes.to_pydict() == {text: [text]}


def test_a_character_cut_by_the_width_of_its_field_is_marked(tmp_path, capsys):
    path = write(tmp_path / "roads.shp", [LINE], {"name": ["äY"]}, geometry_type="LineString")
    path.with_suffix(".dbf").write_bytes(path.with_suffix(".dbf").read_bytes().replace(b"Y", b"\xc3"))
    assert read_layer(path).attributes.to_pydict() == {"name": ["ä\N{REPLACEMENT CHARACTER}"]}
    assert "within a character" in capsys.readouterr().err


def test_a_zipped_shapefile_is_found_in_its_folder(tmp_path):
    shapefile(tmp_path, "Łódź", "cp1250", "1250")
    with zipfile.ZipFile(tmp_path / "delivery.zip", "w") as archive:
        for part in tmp_path.glob("roads.*"):
            archive.write(part, f"export/{part.name}")
    layer = read_layer(tmp_path / "delivery.zip")
    assert (layer.name, layer.geometries, layer.attributes.column_names) == ("roads", [wkb(LINE)], ["Łódź"])


@pytest.mark.parametrize("suffix", [".shp", ".dbf", ".shx"])
@pytest.mark.parametrize("missing", [False, True])
def test_a_shapefile_with_a_part_cut_or_missing_is_refused(tmp_path, suffix, missing):
    path = write(tmp_path / "roads.shp", [LINE] * 9, {"n": range(9)}, geometry_type="LineString")
    part = path.with_suffix(suffix)
    part.unlink() if missing else part.write_bytes(part.read_bytes()[:-20])
    with pytest.raises(UserError, match="roads"):
        read_layer(path)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".fgb"])
@pytest.mark.parametrize("share", [0, 0.5, 0.9])
def test_a_truncated_file_is_named(tmp_path, suffix, share):
    path = write(tmp_path / f"roads{suffix}", [LINE] * 500, {"n": range(500)})
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(UserError, match="roads"):
        read_layer(path)


@pytest.mark.parametrize(("codec", "given"), [("utf-8-sig", None), ("utf-16", "utf-16"), ("cp1252", "cp1252")])
def test_geojson_in_other_encodings(tmp_path, codec, given):
    path = geojson(tmp_path / "roads.geojson", [{"größe": "Straße"}], encoding=codec)
    assert read_layer(path, encoding=given).attributes.to_pydict() == {"größe": ["Straße"]}


def test_text_that_only_resembles_a_date_stays_text(tmp_path):
    values = {"ref": "2020/01/02", "exact": "2020-01-02T03:04:05.123456Z", "odd": "2020-02-31"}
    assert read_layer(geojson(tmp_path / "roads.geojson", [values])).attributes.to_pylist() == [values]


@pytest.mark.parametrize(("word", "what"), [('"Feature"', "features"), ('"LineString"', "geometries")])
def test_malformed_geojson_is_not_skipped(tmp_path, word, what):
    path = geojson(tmp_path / "roads.geojson", [{}, {}])
    path.write_text(path.read_text().replace(word, '"Road"', 1))
    with pytest.raises(UserError, match=f"1 of the 2 {what}"):
        read_layer(path)


@pytest.mark.parametrize(
    ("name", "driver"), [("a.shp", None), ("a.fgb", None), ("a.gdb", "OpenFileGDB"), ("a.sqlite", None)]
)
def test_other_formats_keep_z_and_m(tmp_path, name, driver):
    line = "MULTILINESTRING ZM ((1 2 3 4, 5 6 7 8), (0 0 1 1, 2 2 3 3))"
    path = write(
        tmp_path / name, [line], {"name": ["Straße"]}, geometry_type="Measured 3D MultiLineString", driver=driver
    )
    layer = read_layer(path)
    assert (layer.geometries, layer.attributes.to_pydict()) == ([wkb(line)], {"name": ["Straße"]})


def test_ids_out_of_order_become_a_column(tmp_path):
    layer = read_layer(geojson(tmp_path / "roads.geojson", [{"n": 1}, {"n": 2}], ids=[70, 3]))
    assert layer.attributes.to_pydict() == {"id": [70, 3], "n": [1, 2]}


def test_one_of_several_layers_must_be_chosen(tmp_path):
    path = write(tmp_path / "map.gpkg", [LINE], layer="roads")
    write(path, [LINE, LINE], layer="streams")
    with pytest.raises(UserError, match="2 layers") as caught:
        read_layer(path)
    assert "roads, streams" in caught.value.hint
    assert len(read_layer(path, "streams")) == 2


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_a_missing_coordinate_system_must_be_named(tmp_path, suffix):
    path = write(tmp_path / f"roads{suffix}", [LINE], crs=None, geometry_type="LineString")
    with pytest.raises(UserError, match="names no coordinate system"):
        read_layer(path)
    assert read_layer(path, crs="EPSG:25833").crs.to_epsg() == 25833


def test_xml_is_never_handed_to_gdal(tmp_path):
    other = write(tmp_path / "other.gpkg", [LINE])
    path = tmp_path / "roads.vrt"
    source = f"<SrcDataSource>{other}</SrcDataSource>"
    path.write_text(f'<OGRVRTDataSource><OGRVRTLayer name="other">{source}</OGRVRTLayer></OGRVRTDataSource>')
    for name in (path, shutil.copy(path, tmp_path / "roads.gpkg"), shutil.copy(path, tmp_path / "roads.json")):
        with pytest.raises(UserError, match=r"not in a format|is XML"):
            read_layer(name)


@pytest.mark.parametrize("limit", ["MAX_FEATURES", "MAX_BYTES", "MAX_COLUMNS"])
def test_limits(tmp_path, monkeypatch, limit):
    path = write(tmp_path / "roads.gpkg", [LINE] * 3, {name: [1, 2, 3] for name in "abc"})
    monkeypatch.setattr(read, limit, 2)
    with pytest.raises(UserError, match=r"has (over|more than)"):
        read_layer(path)


@given(st.lists(st.sampled_from(["a", "A", "a_1", "", "xmin", "ä" * 40, "ä" * 41]) | st.text(max_size=3), max_size=8))
def test_column_names_end_distinct_and_allowed(names):
    for rules in (POSTGRESQL, GEOPACKAGE):
        accepted = rules.accepted(names)
        assert len({rules.fold(name) for name in accepted}) == len(names)
        assert all(0 < len(name.encode()) <= rules.max_bytes and name not in rules.reserved for name in accepted)
        assert rules.accepted(accepted) == accepted


@pytest.mark.parametrize("flavor", ["iso", "extended"])
@pytest.mark.parametrize("byte_order", [0, 1])
def test_moving_vertices_changes_nothing_else(flavor, byte_order):
    def encoded(x):
        shapes = [
            f"MULTILINESTRING ZM (({x} 2 3 4, 5 6 7 8), (9 10 11 12, {x} 13 14 15))",
            None,
            "POINT EMPTY",
            f"GEOMETRYCOLLECTION M (POINT M ({x} 2 3), POLYGON M ((0 0 1, {x} 0 2, 2 2 3, 0 0 1)), LINESTRING M EMPTY)",
        ]
        return list(shapely.to_wkb(shapely.from_wkt(shapes), flavor=flavor, byte_order=byte_order, output_dimension=4))

    vertices = Vertices.of(encoded(1))
    assert vertices.owner.tolist() == [0] * 4 + [3] * 5
    assert vertices.moved_to(np.where(vertices.xy == 1, 99, vertices.xy)) == encoded(99)


@pytest.mark.parametrize("source", ["EPSG:4326", "EPSG:31467"])
def test_unmoved_vertices_come_back_bit_for_bit(source):
    origin, span = ((9, 52), 0.01) if source == "EPSG:4326" else ((3_500_000, 5_800_000), 1000)
    xy = origin + span * np.random.default_rng(0).random((50, 2))
    # The second line is one bit beside the first, so that some of their vertices project onto each other.
    originals = [shapely.linestrings(points).wkb for points in (xy, np.c_[np.nextafter(xy[:, 0], 0), xy[:, 1]])]
    reprojection = Reprojection(CRS(source), CRS("EPSG:25832"))
    there = Vertices.of(reprojection.forward(originals))
    moved = there.xy + np.where(np.arange(100) % 50 == 0, 5.0, 0.0)[:, None]
    back = reprojection.back(there.moved_to(moved), originals, [0, 1])
    same = (Vertices.of(back).xy == Vertices.of(originals).xy).all(axis=1)
    assert np.flatnonzero(~same).tolist() == [0, 50]
    assert Vertices.of(reprojection.forward(back)).xy == pytest.approx(moved, abs=1e-6)


@pytest.mark.parametrize(("part", "says"), [("dbf", "2 shapes, but 1 rows"), ("shx", "1 shapes, but 2 rows")])
def test_a_shapefile_with_a_part_of_another_is_refused(tmp_path, part, says):
    path = write(tmp_path / "two.shp", [LINE] * 2, {"n": [1, 2]}, geometry_type="LineString")
    other = write(tmp_path / "one.shp", [LINE], {"n": [1]}, geometry_type="LineString")
    shutil.copy(other.with_suffix(f".{part}"), path.with_suffix(f".{part}"))
    with pytest.raises(UserError, match=says):
        read_layer(path)


@pytest.mark.parametrize("suffix", ["geojsonl", "geojsons"])
def test_a_sequence_of_features_that_is_cut_short_is_refused(tmp_path, suffix):
    path = write(tmp_path / f"roads.{suffix}", [LINE] * 3, driver="GeoJSONSeq")
    assert len(read_layer(path)) == 3
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(UserError, match="line 3"):
        read_layer(path)


@pytest.mark.parametrize(
    ("column", "value"),
    [("big", "12a"), ("big", ""), ("big", 1.5), ("small", 70_000), ("length", "1,5"), ("built", "31.12.2020")],
)
def test_a_value_that_gdal_would_garble_is_refused(tmp_path, column, value):
    path = write(tmp_path / "roads.gpkg", [LINE] * 3, every_type(), layer_options={"SPATIAL_INDEX": "NO"})
    assert len(read_layer(path)) == 3
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"UPDATE roads SET {column} = ? WHERE fid = 2", [value])
    with pytest.raises(UserError, match=f'"{column}" .* holds {value!r}'):
        read_layer(path)


def test_one_change_of_datum_serves_a_whole_layer_both_ways():
    """The line runs north from Wolfsburg, through the areas of several operations that differ by about a metre."""
    xy = np.column_stack([np.full(3000, 4_417_000.0), 5_780_000 + 20.0 * np.arange(3000)])
    reprojection = Reprojection(CRS(31468), CRS(25832))
    there = reprojection.forward([shapely.linestrings(xy).wkb])
    assert np.abs(np.diff(Vertices.of(there).xy, 2, axis=0)).max() < 0.001
    for back in (reprojection.back(there), Reprojection(CRS(31468), CRS(25832)).back(there)):
        assert Vertices.of(back).xy == pytest.approx(xy, abs=1e-6, rel=0)


def test_geojson_keeps_a_fourth_coordinate_and_a_huge_integer(tmp_path):
    line = {"type": "LineString", "coordinates": [[1, 2, 3, 4], [5, 6, 7, 8.5]]}
    values = {"number": 10**23 + 1, "note": f"n: {10**23}"}
    feature = {"type": "Feature", "properties": values, "geometry": line}
    (path := tmp_path / "a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    layer = read_layer(path)
    assert layer.attributes.to_pylist() == [values | {"number": str(10**23 + 1)}]
    assert layer.geometries == [wkb("LINESTRING ZM (1 2 3 4, 5 6 7 8.5)")]
