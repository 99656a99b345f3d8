"""A delivery goes back as NAS, with only its coordinates replaced."""

import gzip
import re
import shutil
import subprocess
import zipfile
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest
import shapely

import pgsnakes
from pgsnakes._files.atkis.files import read_delivery
from tests.support.nas_files import DELIVERIES, composite, curve, item, nas, oid, surface, without_coordinates
from tests.support.terrain import rows

LINE = "500000 5800000 500100 5800000"
ROAD = item("Fahrwegachse", "a", curve(LINE))
BEND = "ST_Affine(ST_Segmentize(geom, 15), 1, 0.0001, 0, 1, -0.0001 * {0} + 2.5, -1.25)"
"""Adds vertices, and moves them by some metres that depend on the northing."""


@pytest.fixture
def api(tx):
    return pgsnakes.Database(tx)


def shapes_in(*paths):
    return {
        key: shapely.from_wkb(each.shapes[0][1]) for key, each in read_delivery(paths).living().items() if each.shapes
    }


def texts(path, name="posList"):
    return re.findall(rf"<gml:{name}\b[^>]*>([^<]*)<", path.read_text())


def set_geometry(db, table, name, wkt):
    db.execute(f"UPDATE atkis.{table} SET geom = ST_GeomFromText(%s, 25832) WHERE object_id = %s", [wkt, oid(name)])


def curves_of(data):
    """How often each curve occurs, in either direction."""
    curves = (tuple(re.findall(rb"\S+ \S+", text)) for text in re.findall(rb"posList>([^<\s][^<]*)<", data))
    return Counter(min(each, each[::-1]) for each in curves)


def read_by_gdal(path):
    """Each geometry by its identifier. The GDAL in pyogrio's wheel has no driver for NAS."""
    if not shutil.which("ogr2ogr"):
        pytest.skip("GDAL's programs are not installed")
    copy, shapes = path.with_name("gdal.gpkg"), {}
    subprocess.run(
        ["ogr2ogr", "-nlt", "GEOMETRY", "-lco", "SPATIAL_INDEX=NO", copy, path], check=True, capture_output=True
    )
    for layer, _ in pyogrio.list_layers(copy):
        _, _, wkbs, columns = pyogrio.raw.read(copy, layer=layer, columns=["gml_id"])
        if wkbs is not None and columns:
            shapes |= {key: shapely.from_wkb(wkb) for key, wkb in zip(*columns, wkbs, strict=True) if wkb}
    return shapes


@pytest.mark.parametrize("name", DELIVERIES)
def test_a_real_delivery_goes_back_as_it_came_and_after_a_move_with_other_coordinates(tx, api, shared, tmp_path, name):
    source, output = shared / "formats/atkis_nas" / name, tmp_path / "out.xml"
    original, tables = gzip.decompress(source.read_bytes()), api.load_atkis(source, "atkis")
    assert sum(table.features for table in tables.values()) == original.count(b"<position>")
    api.export("atkis", output)
    assert output.read_bytes() == original

    [(north,)] = rows(tx, "SELECT min(ST_YMin(geom)) FROM atkis.roads")
    # Of the largest delivery only a strip is moved and written, which keeps the test short.
    moved, is_large = {}, "DLM25" in name
    strip = f"ST_YMin(geom) < {north + 1500}" if is_large else "true"
    for table in tables.values():
        query = f"UPDATE {table.name} SET geom = {BEND.format(north)} WHERE {strip} RETURNING object_id, geom"
        moved |= {key: shapely.from_wkb(wkb) for key, wkb in rows(tx, query)}
    api.export("atkis", output, overwrite=True, since_run=0 if is_large else None)
    if not is_large:
        assert without_coordinates(output.read_bytes()) == without_coordinates(original)
        assert sorted(curves_of(output.read_bytes()).values()) == sorted(curves_of(original).values())
    read = read_by_gdal(output)
    assert read.keys() == moved.keys()
    for key, shape in moved.items():
        expected = shapely.get_coordinates(shape) - (4e6 * is_large, 0)
        assert np.abs(shapely.get_coordinates(read[key]) - expected).max() < 0.00051, key


def test_a_border_is_cut_at_the_same_vertices_in_all_its_objects(tx, api, tmp_path):
    """A road runs between a wood and two fields, whose junction moves far along it."""
    road = [(0, 0), (30, 0), (50, 0), (80, 0), (100, 0)]
    delivery = nas(
        tmp_path / "a.xml",
        item("Fahrwegachse", "r", composite(road)),
        item("Wald", "w", surface([*road[::-1], (0, -50), (100, -50), (100, 0)])),
        item("Landwirtschaft", "f", surface([*road[:3], (50, 50), (0, 50), (0, 0)])),
        item("Landwirtschaft", "g", surface([*road[2:], (100, 50), (50, 50), (50, 0)])),
    )
    api.load_atkis(delivery, "atkis")
    west, east = [(0, 0), (4, 1), (8, 2), (12, 1), (20, 2)], [(20, 2), (30, 1), (50, 2), (70, 1), (75, 2), (100, 0)]
    new = {
        "r": shapely.LineString(west + east[1:]),
        "w": shapely.Polygon([*(west + east[1:])[::-1], (0, -50), (100, -50)]),
        "f": shapely.Polygon([*west, (50, 50), (0, 50)]),
        "g": shapely.Polygon([*east, (100, 50), (50, 50)]),
    }
    new = {key: shapely.transform(shape, lambda xy: xy + np.array([500_000, 5_800_000])) for key, shape in new.items()}
    for key, shape in new.items():
        set_geometry(tx, "roads" if key == "r" else "land_use", key, shape.wkt)
    api.export("atkis", output := tmp_path / "out.xml")
    assert shapes_in(output) == {oid(key): shape for key, shape in new.items()}
    assert without_coordinates(output.read_bytes()) == without_coordinates(delivery.read_bytes())
    assert sorted(curves_of(output.read_bytes()).values()) == sorted(curves_of(delivery.read_bytes()).values())


@pytest.mark.parametrize(
    "wkt",
    [
        "LINESTRING (500000 5800001, 500100 5800001)",
        "LINESTRING (500000 5800001, 500000.0001 5800001, 500050 5800003, 500100 5800001)",
        "MULTILINESTRING ((500000 5800001, 500040 5800001), (500060 5800001, 500100 5800001))",
        "POLYGON ((500000 5800000, 500090 5800000, 500090 5800090, 500000 5800000), "
        "(500050 5800010, 500080 5800010, 500080 5800040, 500050 5800010))",
        "POINT (500001 5800002)",
    ],
)
def test_an_edit_that_leaves_fewer_vertices_or_other_parts(tx, api, tmp_path, wkt):
    line = composite([(0, 0), (30, 0), (50, 5), (100, 0)]).replace(">", ' gml:id="c" srsName="EPSG:25832">', 1)
    api.load_atkis(nas(tmp_path / "a.xml", item("BauwerkImVerkehrsbereich", "b", line), crs=None), "atkis")
    tx.execute("ALTER TABLE atkis.structures ALTER geom TYPE geometry")
    set_geometry(tx, "structures", "b", wkt)
    api.export("atkis", output := tmp_path / "out.xml")
    assert shapes_in(output)[oid("b")] == shapely.remove_repeated_points(shapely.from_wkt(wkt), 0.001)
    ids = [element.get("{g}id") for element in ElementTree.parse(output).iter() if element.get("{g}id")]
    assert len(set(ids)) == len(ids) > 1


def test_an_arc_stays_one_unless_it_is_bent(tx, api, tmp_path):
    arc = curve("500000 5800000 500050 5800050 500100 5800000", kind="Arc")
    api.load_atkis(nas(tmp_path / "a.xml", *(item("Fahrwegachse", name, arc) for name in "abc")), "atkis")
    for name, change in ("a", "ST_Translate(geom, 1, 2)"), ("b", "ST_Scale(geom, 'POINT(1 1.1)', ST_StartPoint(geom))"):
        tx.execute(f"UPDATE atkis.roads SET geom = {change} WHERE object_id = %s", [oid(name)])
    api.export("atkis", output := tmp_path / "out.xml")
    assert re.findall(r"<gml:(Arc|LineStringSegment)>", output.read_text()) == ["Arc", "LineStringSegment", "Arc"]
    assert texts(output)[0] == "500001.000 5800002.000 500051.000 5800052.000 500101.000 5800002.000"
    for key, wkb in rows(tx, "SELECT object_id, geom FROM atkis.roads"):
        assert shapes_in(output)[key].equals_exact(shapely.from_wkb(wkb), 0.001)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
@pytest.mark.parametrize(
    ("system", "written", "target"),
    [
        ("urn:adv:crs:ETRS89_UTM32", "32500000.0005 5800000 32500100 5800000", None),
        ("urn:adv:crs:DE_DHDN_3GK4", "498880.630 5400000.000 498980.630 5400000.000", 25832),
        ("urn:ogc:def:crs:EPSG::31467", "5607000.000 3478800.000 5607000.000 3478900.000", None),
        ("urn:ogc:def:crs:EPSG::4258", "50.6 8.7 50.6 8.701", 25832),
    ],
)
def test_coordinates_go_back_in_the_spelling_of_their_file(tx, api, tmp_path, encoding, system, written, target):
    position = curve(written).replace(">", f' srsName="{system}">', 1)
    path = nas(tmp_path / "a.xml", item("Fahrwegachse", "a", position, name_="Straße"), encoding=encoding)
    api.load_atkis(path, "atkis", crs=target)
    tx.execute("UPDATE atkis.roads SET geom = ST_AddPoint(geom, ST_Translate(ST_EndPoint(geom), 30.1234, 40))")
    api.export("atkis", output := tmp_path / "out.xml")
    before, after = (re.split("</?gml:posList>", each.read_text(encoding)) for each in (path, output))
    assert before[::2] == after[::2]
    assert [*map(float, after[1].split()[:4])] == [*map(float, written.split())]
    api.load_atkis(output, "again", crs=target)
    assert rows(tx, "SELECT ST_HausdorffDistance(a.geom, b.geom) < 0.001 FROM atkis.roads a, again.roads b") == [
        (True,)
    ]


def test_heights_lists_of_points_reversed_curves_and_envelopes(tx, api, tmp_path):
    box = (
        "<gml:boundedBy><gml:Envelope><gml:lowerCorner>500000 5800000</gml:lowerCorner>"
        "<gml:upperCorner>500100 5800000</gml:upperCorner></gml:Envelope></gml:boundedBy>"
    )
    points = "<gml:LineString><gml:pos>500000 5800000</gml:pos> <gml:pos>500100 5800000</gml:pos></gml:LineString>"
    heights = curve("500000 5800000 10 500100 5800000 20").replace("posList>", 'posList srsDimension="3" count="2">', 1)
    backwards = curve("500100 5800000 500000 5800000")
    backwards = f'<gml:OrientableCurve orientation="-"><gml:baseCurve>{backwards}</gml:baseCurve></gml:OrientableCurve>'
    objects = (item("Fahrwegachse", str(n), each) for n, each in enumerate([points, heights, backwards]))
    api.load_atkis(nas(tmp_path / "a.xml", box, *objects), "atkis")
    line = "LINESTRING (500000 5800000, 500050 5800003, 500100 5800000)"
    tx.execute("UPDATE atkis.roads SET geom = ST_GeomFromText(%s, 25832)", [line])
    api.export("atkis", output := tmp_path / "out.xml")
    assert {shape.wkt for shape in shapes_in(output).values()} == {line}
    assert (texts(output)[0].split()[2::3], 'count="3"' in output.read_text()) == (["10.0", "15.0", "20.0"], True)
    assert texts(output, "lowerCorner") + texts(output, "upperCorner") == ["500000 5800000", "500100 5800003.000"]


def test_several_files_keep_their_names_and_only_living_versions_move(tx, api, tmp_path):
    (folder := tmp_path / "in").mkdir()
    earlier, later = (item("Fahrwegachse", "b", curve(LINE), year) for year in (2019, 2021))
    nas(folder / "first.xml", ROAD, earlier)
    with zipfile.ZipFile(folder / "more.zip", "w") as archive:
        archive.writestr("../second.xml.gz", gzip.compress(nas(tmp_path / "b.xml", ROAD, later).read_bytes()))
    api.load_atkis(folder, "atkis")
    shutil.rmtree(folder)
    tx.execute("UPDATE atkis.roads SET geom = ST_Translate(geom, 0, 1)")
    moved = "500000.000 5800001.000 500100.000 5800001.000"

    api.export("atkis.roads", tmp_path / "out")
    assert texts(tmp_path / "out/first.xml") == [moved, LINE]
    assert gzip.decompress((tmp_path / "out/more/second.xml.gz").read_bytes()).decode().count(moved) == 2
    api.export("atkis", tmp_path / "out.zip")
    assert zipfile.ZipFile(tmp_path / "out.zip").namelist() == ["first.xml", "more/second.xml.gz"]
    assert shapes_in(tmp_path / "out.zip") == shapes_in(tmp_path / "out")
    for name, message in ("out.xml", "has 2 files"), ("out", "already exists"), ("out.shp", "not a GeoPackage"):
        with pytest.raises(pgsnakes.UserError, match=message):
            api.export("atkis", tmp_path / name, overwrite=True)
    with pytest.raises(pgsnakes.UserError, match="different geometries"):
        api.load_atkis([tmp_path / "b.xml", tmp_path / "out"], "both")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("DELETE FROM atkis.roads WHERE object_id LIKE '%b'", "deleted from atkis.roads"),
        ("INSERT INTO atkis.roads (object_id, geom) SELECT 'new', geom FROM atkis.roads LIMIT 1", "new was added"),
    ],
)
def test_what_nas_cannot_take_is_refused_or_stays_to_be_exported(tx, api, tmp_path, change, message):
    api.load_atkis(path := nas(tmp_path / "a.xml", ROAD, item("Fahrwegachse", "b", curve(LINE))), "atkis")
    api.export("atkis", tmp_path / "first.gpkg")
    tx.execute(change)
    with pytest.raises(pgsnakes.UserError, match=message):
        api.export("atkis", tmp_path / "out.xml", since_run=0)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.xml", "first.gpkg"]
    api.export("atkis", tmp_path / "out.xml", coordinates_only=True)
    assert (tmp_path / "out.xml").read_bytes() == path.read_bytes()
    api.export("atkis", tmp_path / "next.gpkg", since_export="last")
    assert len((tmp_path / "next.gpkg.changes.csv").read_text().splitlines()) == 2


def test_a_dropped_table_is_not_passed_over_in_silence(tx, api, tmp_path):
    api.load_atkis(path := nas(tmp_path / "a.xml", ROAD, item("Bahnstrecke", "b", curve(LINE))), "atkis")
    tx.execute("DROP TABLE atkis.railways")
    with pytest.raises(pgsnakes.UserError, match=r"atkis\.railways was dropped"):
        api.export("atkis", tmp_path / "out.xml")
    api.export("atkis", tmp_path / "out.xml", coordinates_only=True)
    assert (tmp_path / "out.xml").read_bytes() == path.read_bytes()


def test_an_export_of_changes_has_only_their_objects(tx, api, tmp_path):
    members = [f"\n <Insert>{item('Fahrwegachse', name, curve(LINE))}</Insert>" for name in "ab"]
    gone = f'\n <Delete><Filter><FeatureId fid="{oid("c")}"/></Filter></Delete>'
    api.load_atkis(nas(tmp_path / "a.xml", "<Transaction>", *members, gone, "</Transaction>"), "atkis")
    set_geometry(tx, "roads", "b", "LINESTRING (500000 5800000, 500100 5800001)")
    api.export("atkis", output := tmp_path / "out.xml", since_run=0)
    member = members[1].replace(LINE, "500000.000 5800000.000 500100.000 5800001.000")
    assert output.read_text() == nas(tmp_path / "b.xml", f"<Transaction>{member}</Transaction>").read_text()
    assert (tmp_path / "out.xml.changes.csv").read_text() == f"layer,identifier,change\nroads,{oid('b')},changed\n"
