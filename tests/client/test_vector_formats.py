"""GML, KML, GPX, OSM, tables with WKT and packed files. All data is synthetic."""

import bz2
import gzip
import json
import sqlite3
import zipfile
from contextlib import closing, nullcontext, suppress

import numpy as np
import osmium
import pyarrow as pa
import pyogrio
import pytest
import shapely

from pgsnakes._common.errors import UserError
from pgsnakes._files.vector.read import read_layer
from tests.support.listener import listening
from tests.support.vector_files import LINE, geojson, wkb, write

DEGREES = "LINESTRING (9.5 52.25, 9.75 52.5)"


def in_degrees(path, names):
    """Lines with a name each."""
    columns = [np.array(names, object)], ["name"]
    driver = "KML" if path.suffix == ".kml" else None
    shapes = np.array([wkb(DEGREES)] * len(names), object)
    pyogrio.raw.write(path, shapes, *columns, crs="EPSG:4326", geometry_type="LineString", driver=driver)
    return path


def plan(layer):
    return [shape and shapely.force_2d(shape).wkt for shape in shapely.from_wkb(layer.geometries)]


@pytest.mark.parametrize("suffix", ["gml", "kml", "gpx", "tab", "mif", "jml", "gmt"])
def test_other_formats(tmp_path, suffix):
    path = in_degrees(tmp_path / f"a.{suffix}", ["007"])
    before = set(tmp_path.iterdir())
    layer = read_layer(path)
    assert (plan(layer), layer.crs.is_geographic) == ([DEGREES], True)
    assert "007" in layer.attributes.to_pylist()[0].values()
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "gb18030"])
def test_gml_without_its_schema_keeps_codes_and_the_order_of_its_axes(tmp_path, encoding):
    columns = {"code": ["007"], "width": [5.5], "name": ["Straße"]}
    path = write(tmp_path / "a.gml", [DEGREES], columns, "EPSG:4258", "LineString")
    path.with_suffix(".xsd").unlink()
    assert "52.25 9.5" in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace("utf-8", encoding.removesuffix("-sig"), 1), encoding)
    layer = read_layer(path)
    assert (plan(layer), layer.attributes.select(list(columns)).to_pydict()) == ([DEGREES], columns)


@pytest.mark.parametrize("suffix", ["gml", "kml", "gpx"])
def test_xml_that_is_cut_short_or_has_entities_is_refused(tmp_path, suffix):
    path = in_degrees(tmp_path / f"a.{suffix}", list("abc"))
    head, _, body = path.read_text().partition("?>")
    for content, says in ((f"{head}?>{body[:-90]}", "line"), (f'<!DOCTYPE a [<!ENTITY e "b">]>{body}', "DOCTYPE")):
        path.write_text(content)
        with pytest.raises(UserError, match=says):
            read_layer(path)


@pytest.mark.parametrize("name", ["a.kmz", "a.zip", "a.kml.gz", "a.kml.bz2"])
def test_packed_files(tmp_path, name):
    content = in_degrees(tmp_path / "doc.kml", ["a"]).read_bytes()
    if name.count(".") == 2:
        (tmp_path / name).write_bytes((gzip if name.endswith("gz") else bz2).compress(content))
    else:
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("files/doc.kml", content)
            archive.writestr("doc.kml", "<kml><NetworkLink><Link><href>files/doc.kml</href></Link></NetworkLink></kml>")
            archive.writestr("readme.txt", "Synthetic")
    assert plan(read_layer(tmp_path / name)) == [DEGREES]


def test_an_empty_folder_in_kml_is_no_layer_to_choose(tmp_path):
    path = in_degrees(tmp_path / "a.kml", ["a"])
    path.write_text(path.read_text().replace("<Folder>", "<Folder><name>notes</name></Folder><Folder>"))
    assert len(pyogrio.list_layers(path)) == 2
    assert plan(read_layer(path)) == [DEGREES]


def test_a_zipped_file_geodatabase(tmp_path):
    write(tmp_path / "a.gdb", [LINE], geometry_type="LineString", driver="OpenFileGDB")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in (tmp_path / "a.gdb").iterdir():
            archive.write(part, f"a.gdb/{part.name}")
    assert len(read_layer(tmp_path / "a.zip")) == 1


NODES = "".join(f'<node id="{-n}" lon="{9 + n % 2}" lat="{52 + n // 2}"/>' for n in range(1, 5))


def way(number, nodes, **tags):
    parts = [f'<nd ref="{-node}"/>' for node in nodes] + [f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()]
    return f'<way id="{number}">{"".join(parts)}</way>'


def test_openstreetmap_by_kind(tmp_path):
    ways = (
        way(7, [1, 2], highway="track", tunnel="yes", lit="no")
        + way(5, [1, 2, 3, 1], highway="primary", junction="roundabout")
        + way(8, [2, 3], waterway="ditch")
        + way(9, [3, 4], barrier="fence")
        + way(10, [1, 2, 4, 1], building="house")
        + way(11, [2, 3, 4, 2], natural="water", water="river")
    )
    (path := tmp_path / "map.osm").write_text(f'<osm version="0.6">{NODES}{ways}</osm>')
    roads = read_layer(path, kind="road").attributes.to_pydict()
    assert (roads["osm_id"], roads["tunnel"]) == (["7", "5"], ["yes", None])
    assert roads["other_tags"][0] == '"lit"=>"no"'
    assert [len(read_layer(path, kind=kind)) for kind in ("stream", "river", "building", None)] == [1, 1, 1, 4]
    path.write_text(f'<osm version="0.6">{ways}{NODES}</osm>')
    assert read_layer(path, kind="road").attributes.to_pydict() == roads
    path.write_text(f'<osm version="0.6">{ways}</osm>')
    with pytest.raises(UserError, match="no coordinates for way 7"):
        read_layer(path)


def extract(path, body):
    """A synthetic extract, which has the nodes 1 to 4."""
    (xml := path.with_suffix(".osm")).write_text(f'<osm version="0.6">{NODES}{body}</osm>'.replace('"-', '"'))
    if path != xml:
        with osmium.SimpleWriter(path, overwrite=True) as writer:
            osmium.apply(xml, writer)
    return path


def river_of(*ways):
    members = "".join(f'<member type="way" ref="{number}" role="outer"/>' for number in ways)
    return f'<relation id="5">{members}<tag k="type" v="multipolygon"/><tag k="water" v="river"/></relation>'


@pytest.mark.parametrize("name", ["map.osm", "map.pbf"])
@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("road", way(7, [1, 99, 3], highway="track")),
        ("river", way(7, [1, 2, 99, 4, 1], water="river")),
        ("river", way(7, [1, 2, 99, 4]) + way(8, [4, 1]) + river_of(7, 8)),
    ],
)
def test_an_extract_that_would_cut_a_corner_is_refused(tmp_path, name, kind, body):
    with pytest.raises(UserError, match="lacks nodes of way 7"):
        read_layer(extract(tmp_path / name, body), kind=kind)


@pytest.mark.parametrize("name", ["map.osm", "map.pbf"])
def test_what_the_edge_of_an_extract_cuts_off_is_told(tmp_path, capsys, name):
    ways = way(6, [1, 2, 99], highway="track") + way(7, [98, 99, 1], highway="track") + way(8, [1, 99, 2], barrier="x")
    path = extract(tmp_path / name, ways + way(9, [1, 2, 4]) + river_of(9, 10))
    assert read_layer(path, kind="road").attributes["osm_id"].to_pylist() == ["6"]
    notices = capsys.readouterr().err
    assert "1 ways end at the edge of the extract, such as way 6" in notices
    assert "1 features lie too far outside the extract and are left out, such as way 7" in notices
    assert len(read_layer(path, kind="river")) == 0
    assert "left out, such as relation 5" in capsys.readouterr().err


def place_of(node):
    return {"lon": 9 + node % 2, "lat": 52 + node // 2}


def carried(nodes, with_numbers=True):
    return "".join(
        '<nd {} lon="{lon}" lat="{lat}"/>'.format(f'ref="{-n}"' * with_numbers, **place_of(n)) for n in nodes
    )


TRACK = '<tag k="highway" v="track"/>'
JSON_TRACK = {"type": "way", "id": 7, "nodes": [1, 2, 3], "tags": {"highway": "track"}}
OVERPASS = {
    "body and skel.osm": way(7, [1, 2, 3], highway="track") + way(7, [1, 2, 3]) + NODES + NODES,
    "geom.osm": f'<node id="9" lon="1" lat="1"/><way id="7"><bounds/>{carried([1, 2, 3])}{TRACK}</way>',
    "tags geom.xml": f'<way id="7">{carried([1, 2, 3], with_numbers=False)}{TRACK}</way>',
    "skel.json": [JSON_TRACK, *({"type": "node", "id": n, **place_of(n)} for n in (1, 2, 3))],
    "geom.json": [JSON_TRACK | {"geometry": [place_of(n) for n in (1, 2, 3)]}],
}


def answer(path, body, remark=""):
    if isinstance(body, list):
        path.write_text(json.dumps({"version": 0.6, "osm3s": {}, "elements": body, "remark": remark}))
    else:
        path.write_text(f'<osm version="0.6" generator="Overpass API"><note/>{body}<remark>{remark}</remark></osm>')
    return path


@pytest.mark.parametrize("name", OVERPASS)
def test_the_answers_of_overpass(tmp_path, name):
    roads = read_layer(answer(tmp_path / name, OVERPASS[name]), kind="road")
    assert roads.attributes["osm_id"].to_pylist() == ["7"]
    assert shapely.from_wkb(roads.geometries[0]).wkt == "LINESTRING (10 52, 9 53, 10 53)"
    with pytest.raises(UserError, match="incomplete: runtime error"):
        read_layer(answer(tmp_path / name, OVERPASS[name], "runtime error: Query timed out"))


def test_an_area_whose_members_carry_their_coordinates(tmp_path):
    members = "".join(
        f'<member type="way" ref="{number}" role="outer">{carried(nodes, with_numbers=False)}</member>'
        for number, nodes in ((1, [1, 2, 3]), (2, [3, 1]))
    )
    body = f'<relation id="5">{members}<tag k="type" v="multipolygon"/><tag k="water" v="river"/></relation>'
    [river] = read_layer(answer(tmp_path / "a.osm", body), kind="river").geometries
    assert shapely.from_wkb(river).area == 0.5


EWKB = shapely.to_wkb(shapely.set_srid(shapely.from_wkt(LINE), 25832), hex=True, include_srid=True)
TABLES = {
    "commas": f'code,WKT,name,width\n007,"{LINE}",Straße,5.5\n8,,,6\n',
    "semicolons": f"\ufeffRoads;;;\r\n\r\ncode;geom;name;width\r\n007;{LINE};Straße;5.5\r\n;;;\r\n8;NULL;;6",
    "tabs": f"code\tname\twidth\tshape\n007\tStraße\t5.5\tSRID=25832;{LINE}\n8\t\t6\t\n",
    "hexadecimal": f"code,name,width,geom\n007,Straße,5.5,{EWKB}\n8,,6,\n",
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_with_geometry_as_text(tmp_path, form):
    (path := tmp_path / "a.csv").write_bytes(TABLES[form].encode())
    layer = read_layer(path, crs="EPSG:25832" if form in ("commas", "semicolons") else None)
    assert (layer.geometries, layer.crs.to_epsg()) == ([wkb(LINE), None], 25832)
    assert layer.attributes.to_pydict() == {"code": ["007", "8"], "name": ["Straße", None], "width": [5.5, 6]}


def test_a_table_in_utf16_is_read_once_that_is_said(tmp_path):
    (path := tmp_path / "a.txt").write_text(TABLES["tabs"], "utf-16")
    with pytest.raises(UserError, match="is not utf-8") as caught:
        read_layer(path)
    assert "utf-16" in caught.value.hint
    assert read_layer(path, encoding="utf-16").attributes["name"].to_pylist() == ["Straße", None]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (f'\nWKT\n"{LINE}"\n', []),
        (f"WKT\n{LINE}\n", []),
        (f"sep=;\nSurface (m2);width, m;WKT\n1;2;{LINE}\n", ["Surface (m2)", "width, m"]),
    ],
)
def test_the_header_of_a_table_is_found(tmp_path, content, names):
    (tmp_path / "a.csv").write_text(content)
    layer = read_layer(tmp_path / "a.csv", crs="EPSG:25832")
    assert (layer.geometries, layer.attributes.column_names) == ([wkb(LINE)], names)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (f"Roads, 2020\nn;name;WKT\n1;a;{LINE}\n", "line 2.*\n.*title"),
        (f'Roads,2020\nn,WKT\n1,"{LINE}"\n', "'WKT' is not a whole geometry\n.*title"),
        (f'n,WKT\n1,"{LINE}"\n2,"{LINE[:-9]}"\n', "feature 2"),
        (f"n,WKT\n1,{EWKB}\n".encode("utf-16-le").decode(), "UTF-16"),
        (f'n,WKT\n1,"{LINE}"\n2,{LINE}\n', "line 3"),
        (f'n,WKT\n1,"{LINE}"\n2,"{LINE[:-9]}', "cannot be read"),
        (f'1,"{LINE}"\n', "no header"),
        ("x,y\n1,2\n", "no column of geometries"),
        (f'n,WKT\nStraße,"{LINE}"\n', "is not utf-8"),
        (f'n,WKT\n1,"{LINE}"\n', "names no coordinate system"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, content, says):
    (tmp_path / "a.csv").write_text(content, "cp1252")
    with pytest.raises(UserError, match=says):
        read_layer(tmp_path / "a.csv")


@pytest.mark.filterwarnings("ignore")
def test_a_spreadsheet_with_wkt(tmp_path):
    pyogrio.write_arrow(pa.table({"n": [1], "WKT": [LINE]}), tmp_path / "a.xlsx")
    layer = read_layer(tmp_path / "a.xlsx", crs="EPSG:25832")
    assert (layer.geometries, layer.attributes.to_pydict()) == ([wkb(LINE)], {"n": [1]})


def linked_system(folder, url):
    path = geojson(folder / "a.geojson", [{}])
    path.write_text(json.dumps({"crs": {"type": "link", "properties": {"href": url}}} | json.loads(path.read_text())))
    return path


def virtual_layer(folder, url):
    source = f"<SrcDataSource>{url}/a.json</SrcDataSource>"
    (path := folder / "a.gml").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="a">{source}</OGRVRTLayer></OGRVRTDataSource>'
    )
    return path


def pipeline(folder, url):
    command = f"gdal vector pipeline ! read {url}/a.json"
    (path := folder / "a.json").write_text(json.dumps({"type": "gdal_streamed_alg", "command_line": command}))
    return path


def included_schema(folder, url):
    path = write(folder / "a.gml", [LINE], geometry_type="LineString")
    schema = path.with_suffix(".xsd")
    schema.write_text(schema.read_text().replace("<xs:import", f'<xs:include schemaLocation="{url}"/><xs:import', 1))
    return path


def web_service_schema(folder, url):
    path = write(folder / "a.gml", [LINE], geometry_type="LineString")
    path.with_suffix(".xsd").unlink()
    request = f"{url}/?SERVICE=WFS&amp;VERSION=1.1.0&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a"
    path.write_text(path.read_text().replace("a.xsd", request).replace("ogr:FeatureColl", "wfs:FeatureColl"))
    path.write_text(path.read_text().replace("xmlns:ogr", 'xmlns:wfs="http://www.opengis.net/wfs" xmlns:ogr'))
    return path


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "is_read"),
    [
        (linked_system, False),
        (virtual_layer, False),
        (pipeline, False),
        (included_schema, True),
        (web_service_schema, True),
    ],
)
def test_no_vector_file_opens_a_network_address(tmp_path, monkeypatch, make, is_read):
    with listening(monkeypatch, tmp_path) as listener:
        path = make(tmp_path, listener.url)
        with nullcontext() if is_read else pytest.raises(UserError, match="not followed"):
            assert read_layer(path).geometries == [wkb(LINE)]
        assert listener.calls == 0
        with suppress(RuntimeError):
            pyogrio.read_info(path)
        assert listener.calls > 0


def test_a_virtual_table_in_sqlite_is_refused(tmp_path):
    path = write(tmp_path / "a.sqlite", [LINE])
    definition = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{write(tmp_path / 'other.gpkg', [LINE])}')"
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = on")
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [definition])
    with pytest.raises(UserError, match="only refers to other data"):
        read_layer(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"geometry": [place_of(1), None, place_of(3)]}, "a part in its middle"),
        ({"geometry": [place_of(1), place_of(2), {"lon": 9, "lat": None}]}, "no numbers"),
        ({"tags": {"name": "a\0"}}, "control character"),
    ],
)
def test_an_answer_of_overpass_that_would_be_misread_is_refused(tmp_path, change, message):
    with pytest.raises(UserError, match=message):
        read_layer(answer(tmp_path / "a.json", [OVERPASS["geom.json"][0] | change]))
