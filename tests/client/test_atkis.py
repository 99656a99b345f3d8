import gzip
import io
import zipfile
from datetime import UTC, datetime

import pyarrow as pa
import pyogrio
import pytest
import shapely
from psycopg.rows import dict_row
from pyproj import CRS, Transformer

from pgsnakes._common.errors import UserError
from pgsnakes._files.atkis import elements
from pgsnakes._files.atkis.files import read_delivery
from pgsnakes._tables.atkis.load import load_delivery
from tests.support.nas_files import curve, item, nas, oid, surface
from tests.support.vector_files import write

LINE = "500000 5800000 500100 5800000"


@pytest.fixture
def load(tx):
    """Loads files, and returns a function from a table to its rows by short id."""

    def rows(table):
        found = tx.cursor(row_factory=dict_row).execute(f"SELECT * FROM atkis.{table}").fetchall()
        return {row["object_id"][2:].lstrip("0"): row | {"geom": shapely.from_wkb(row["geom"])} for row in found}

    def load(*paths, **options):
        load_delivery(tx, read_delivery(paths, **options), "atkis", None, replace=True)
        return rows

    return load


def pick(row, *names):
    return tuple(row[name] for name in names)


def test_groups_and_structures_are_resolved_across_files(load, tmp_path, capsys):
    line = curve(LINE)
    nas(
        tmp_path / "a.xml",
        item("Strassenachse", "r", line, group="g", below=["b", "x"], breiteDerFahrbahn=5.5, anzahlDerFahrstreifen=2),
        item("Fahrwegachse", "w", line, below=["t"], breiteDesVerkehrsweges=6),
        item("WegPfadSteig", "p", line, below=["x"]),
        item("Gewaesserachse", "s", line, below=["c"], breiteDesGewaessers=3, fliessrichtung="true"),
        item("Gewaesserachse", "k", line, group="h", fliessrichtung="false"),
    )
    label = "<AX_Lagebezeichnung><unverschluesselt>Kanal</unverschluesselt></AX_Lagebezeichnung>"
    nas(
        tmp_path / "b.xml",
        item("Strasse", "g", widmung=1303, name_="Große Straße", bezeichnung="B3", fahrbahntrennung=2000),
        item("Kanal", "h", name_=label),
        item("BauwerkImVerkehrsbereich", "b", line, bauwerksfunktion=1800),
        item("BauwerkImVerkehrsbereich", "t", line, bauwerksfunktion=1870),
        item("BauwerkImGewaesserbereich", "c", line, bauwerksfunktion=2010),
        encoding="iso-8859-1",
    )
    rows = load(tmp_path)
    names = "road_class", "width", "width_class", "lanes", "on_bridge", "underground"
    assert {key: pick(row, *names) for key, row in rows("roads").items()} == {
        "r": ("federal", 5.5, None, 2, True, False),
        "w": ("track", None, 6, None, False, True),
        "p": ("path", None, None, None, None, None),
    }
    assert pick(rows("roads")["r"], "name", "number", "median") == ("Große Straße", "B3", True)
    names = "name", "width", "width_class", "drawn_downstream", "underground", "canal"
    assert {key: pick(row, *names) for key, row in rows("streams").items()} == {
        "s": (None, None, 3, True, True, False),
        "k": ("Kanal", None, None, None, False, True),
    }
    assert {row["code"]: row["kind"] for row in rows("structures").values()} == {
        1800: "bridge",
        1870: "tunnel",
        2010: "culvert",
    }
    assert "1 roads lie on or in something" in capsys.readouterr().err


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_living_version_of_an_object_is_loaded(load, tmp_path, order):
    def road(name, year=2020):
        return item("Fahrwegachse", name, curve(LINE), year, name_=year)

    def version(name):
        return f'<Filter><FeatureId fid="{oid(name)}20200101T000000Z"/></Filter>'

    first = nas(tmp_path / "first.xml", *map(road, "abcde"))
    update = nas(
        tmp_path / "update.xml",
        road("a"),
        f"<Replace>{road('b', 2022)}{version('b')}</Replace><Delete>{version('c')}</Delete>",
        f"<Update><Property><Name>lebenszeitintervall/endet</Name></Property>{version('d')}</Update>",
        road("e").replace("</beginnt>", "</beginnt><endet>2021-01-01T00:00:00Z</endet>"),
    )
    roads = load(*[first, update][::order])("roads")
    assert {key: row["name"] for key, row in roads.items()} == {"a": "2020", "b": "2022"}


@pytest.mark.parametrize(
    ("crs", "written", "srid", "easting"),
    [
        ("DE_DHDN_3GK4_BY120", "498880.630", 31468, 4498880.63),
        ("DE_DHDN_3GK4", "4498880.630", 31468, 4498880.63),
        ("ETRS89_UTM33*DE_DHHN92_NH", "33398880.630", 25833, 398880.63),
    ],
)
def test_zone_prefixes(load, tmp_path, crs, written, srid, easting):
    path = nas(tmp_path / "a.xml", item("Fahrwegachse", "a", curve(f"{written} 5400000 {written} 5400100")), crs=crs)
    line = load(path)("roads")["a"]["geom"]
    assert (shapely.get_srid(line), line.coords[0]) == (srid, (easting, 5_400_000))


def test_segments_arcs_and_holes(load, tmp_path):
    def ring(tag, low, high):
        corners = [(low, low), (high, low), (high, high), (low, high), (low, low)]
        text = " ".join(f"{500_000 + x} {5_800_000 + y}" for x, y in corners)
        return f"<gml:{tag}><gml:Ring><gml:curveMember>{curve(text)}</gml:curveMember></gml:Ring></gml:{tag}>"

    patch = f"<gml:PolygonPatch>{ring('exterior', 0, 10)}{ring('interior', 2, 4)}</gml:PolygonPatch>"
    rows = load(
        nas(
            tmp_path / "a.xml",
            item("Fahrwegachse", "a", curve(LINE, "500100 5800000 500100 5800050")),
            item("Fahrwegachse", "b", curve("500000 5800000 500050 5800050 500100 5800000", kind="Arc")),
            item("Fahrwegachse", "c", curve("500000 5800000 500050 5799950 500050 5800050", kind="Arc")),
            item("Fliessgewaesser", "f", f"<gml:Surface><gml:patches>{patch}</gml:patches></gml:Surface>"),
        )
    )
    roads = {key: row["geom"] for key, row in rows("roads").items()}
    assert (roads["a"].geom_type, len(roads["a"].coords)) == ("LineString", 3)
    assert [roads["b"].length, roads["c"].length] == pytest.approx([157.08, 235.62], abs=0.03)
    assert rows("rivers")["f"]["geom"].area == 96


@pytest.mark.parametrize(("name", "order"), [("EPSG:4258", 1), ("urn:ogc:def:crs:EPSG::4258", -1)])
def test_an_arc_in_degrees_is_a_circle_on_the_ground(tx, tmp_path, name, order):
    to_degrees = Transformer.from_crs(25832, 4258, always_xy=True).transform
    points = [to_degrees(500_000 + x, 5_800_000 + y)[::order] for x, y in ((-50, 0), (0, 50), (50, 0))]
    arc = curve(" ".join(f"{a} {b}" for a, b in points), kind="Arc").replace(":Curve>", f':Curve srsName="{name}">', 1)
    load_delivery(tx, read_delivery([nas(tmp_path / "a.xml", item("Fahrwegachse", "a", arc))]), "atkis", CRS(25832))
    line = shapely.from_wkb(tx.execute("SELECT geom FROM atkis.roads").fetchone()[0])
    radii = shapely.distance(shapely.points(line.segmentize(0.5).coords), shapely.Point(500_000, 5_800_000))
    assert radii == pytest.approx(50, abs=0.011)


ROAD = item("Fahrwegachse", "a", curve(LINE))


@pytest.mark.parametrize(
    ("items", "options", "message"),
    [
        ([ROAD], {"crs": None}, "names no coordinate system"),
        ([ROAD], {"crs": "DE_Soldner-Berlin"}, "Soldner-Berlin is not known"),
        ([ROAD.replace(LINE, "5800000 500000 5800000 500100")], {}, "not in Germany"),
        ([ROAD.replace(LINE, "1 2 3")], {}, f"{oid('a')}: its 3 coordinates"),
        ([ROAD.replace("LineStringSegment", "CubicSpline")], {}, "CubicSpline is not supported"),
        ([item("Strassenachse", "a", curve(LINE), breiteDerFahrbahn="wide")], {}, "'wide' as its BRF"),
        ([ROAD[:-5]], {}, "a.xml cannot be read"),
        ([], {}, "hold no ATKIS road"),
        ([ROAD, "&e;"], {"prolog": '<!DOCTYPE a [<!ENTITY e "text">]>'}, "DOCTYPE"),
        ([ROAD, "&e;"], {"prolog": '<!DOCTYPE a [<!ENTITY e SYSTEM "other.xml">]>', "encoding": "utf-16"}, "DOCTYPE"),
        (["<a>" * 200, "</a>" * 200], {}, "nested over"),
    ],
)
def test_bad_nas_is_refused_and_leaves_nothing(load, tx, tmp_path, items, options, message):
    with pytest.raises(UserError, match=message):
        load(nas(tmp_path / "a.xml", *items, **options))
    assert tx.execute("SELECT to_regnamespace('atkis')").fetchone() == (None,)


def test_an_endless_element_is_refused_before_it_ends(monkeypatch):
    monkeypatch.setattr(elements, "MAX_OBJECT_BYTES", 2**20)
    stream = io.BytesIO(b"<a><b>" + b" " * 2**23)
    with pytest.raises(ValueError, match="over 1 MiB"):
        list(elements.ElementStream(stream, {"b"}))
    assert stream.tell() < 2**21


def test_an_archive_within_an_archive_is_refused(load, tmp_path):
    with zipfile.ZipFile(tmp_path / "delivery.zip", "w") as archive:
        archive.write(nas(tmp_path / "a.xml", ROAD), "a.xml")
        archive.writestr("more.zip", b"")
    with pytest.raises(UserError, match=r"another archive, more\.zip"):
        load(tmp_path / "delivery.zip")


def test_packed_files(load, tmp_path):
    packed = gzip.compress(nas(tmp_path / "a.xml", ROAD).read_bytes())
    with zipfile.ZipFile(tmp_path / "delivery.zip", "w") as archive:
        archive.writestr("tiles/a.xml.gz", packed)
        archive.writestr("metadata.xml", "<MD_Metadata/>")
    assert list(load(tmp_path / "delivery.zip")("roads")) == ["a"]
    (tmp_path / "cut.xml.gz").write_bytes(packed[:-20])
    with pytest.raises(UserError, match=r"cut\.xml\.gz cannot be read"):
        load(tmp_path / "cut.xml.gz")


@pytest.mark.parametrize("folder", ["", "./export/"])
def test_the_shape_profile_in_an_archive(load, tmp_path, folder):
    columns = {"OBJID": [oid("a")], "OBJART": ["42003"]}
    write(
        tmp_path / "ver01_l.shp", ["LINESTRING (500000 5800000, 500100 5800000)"], columns, geometry_type="LineString"
    )
    with zipfile.ZipFile(tmp_path / "delivery.zip", "w") as archive:
        for part in tmp_path.glob("ver01_l.*"):
            archive.writestr(folder + part.name, part.read_bytes())
    assert list(load(tmp_path / "delivery.zip")("roads")) == ["a"]


def test_the_shape_profile_with_its_table_of_links(load, tmp_path):
    def layer(name, lines, ids, **columns):
        shapes = [f"LINESTRING ({start} 5800000, {end} 5800000)" for start, end in lines]
        write(tmp_path / f"{name}.shp", shapes, {"OBJID": list(map(oid, ids)), **columns}, geometry_type="LineString")

    whole, rest = (500_000, 500_100), (500_100, 500_200)
    layer("ver01_l", [whole, rest, whole], "aab", OBJART=["42003"] * 3, HDU_X=[1] * 3, BRF=[-9998.0, -9998.0, 4.5])
    layer("ver06_l", [whole, whole], "tx", OBJART=["53001", "53002"], BWF=["1870", None])
    pyogrio.write_arrow(
        pa.table({"OBJID_1": [oid("a")], "OBJID_2": [oid("t")]}), tmp_path / "hdu01_b.dbf", driver="ESRI Shapefile"
    )
    rows = load(tmp_path)
    assert {
        key: (*pick(row, "width", "underground", "on_bridge"), row["geom"].length) for key, row in rows("roads").items()
    } == {
        "a": (None, True, False, 200),
        "b": (4.5, False, True, 100),
    }
    assert list(rows("structures")) == ["t"]


def test_every_object_with_a_geometry_is_loaded_with_its_date_and_role(load, tx, tmp_path, capsys):
    area = surface([(0, 0), (9, 0), (9, 9), (0, 0)])
    rows = load(
        nas(
            tmp_path / "a.xml",
            ROAD,
            item("Wald", "w", area, 2017, name_="Hölzchen", vegetationsmerkmal=1100),
            item("StehendesGewaesser", "l", area),
            item("Bahnstrecke", "b", curve(LINE)),
            item("Turm", "t", "<gml:Point><gml:pos>500000 5800000</gml:pos></gml:Point>"),
            item("Leitung", "c", curve(LINE)),
            item("Ortslage", "o", area),
            item("Hoehenlinie", "h", curve(LINE, kind="CubicSpline")),
        )
    )
    [(roles,)] = tx.execute("SELECT roles FROM atkis.delivery")
    assert {table: (role, "".join(rows(table))) for table, role in roles.items()} == {
        "roads": ("road", "a"),
        "streams": ("stream", ""),
        "rivers": ("river", ""),
        "lakes": ("river", "l"),
        "structures": ("follower", ""),
        "land_use": ("follower", "w"),
        "railways": ("follower", "b"),
        "other_points": ("follower", "t"),
        "other_lines": ("follower", "c"),
        "other_areas": ("follower", "o"),
    }
    wood = rows("land_use")["w"]
    assert (wood["name"], wood["begins"].year, wood["attributes"]["vegetationsmerkmal"]) == ("Hölzchen", 2017, "1100")
    [(begins,)] = tx.execute("SELECT begins FROM atkis.delivery_objects WHERE layer = 'roads'")
    assert begins == datetime(2020, 1, 1, tzinfo=UTC)
    assert "1 objects cannot be read" in capsys.readouterr().err


def test_a_new_delivery_replaces_the_tables_of_the_last_and_no_others(load, tx, tmp_path):
    railway = nas(tmp_path / "a.xml", ROAD, item("Bahnstrecke", "b", curve(LINE)))
    load(railway)
    load(nas(tmp_path / "b.xml", ROAD))
    tx.execute("CREATE TABLE atkis.railways AS SELECT 'mine' AS owner")
    with pytest.raises(UserError, match=r"atkis\.railways already exists"):
        load(railway)
    assert tx.execute("TABLE atkis.railways").fetchall() == [("mine",)]


def test_the_command_replaces_tables_only_when_asked(cli, db, db_url, tmp_path):
    command = "load-atkis", nas(tmp_path / "a.xml", ROAD), "--schema", "atkis", "--db", db_url
    db.execute("CREATE SCHEMA atkis CREATE TABLE rivers (mine int)")
    assert "atkis.rivers already exists" in cli(*command).stderr
    assert db.execute("SELECT to_regclass('atkis.roads')").fetchone() == (None,)
    done = cli(*command, "--replace", "--crs", "EPSG:25833")
    assert "1 roads, 0 streams, 0 rivers, 0 structures; SRID 25833" in done.stdout
    assert db.execute("SELECT ST_XMin(geom) < 100000 FROM atkis.roads").fetchone() == (True,)


@pytest.mark.parametrize(
    ("path", "roads", "streams", "underground", "rivers", "structures", "place"),
    [
        ("atkis_nas/ATKIS_HH_0009.xml.gz", [1015, 27, 87, 674], 114, 45, 12, 104, (10.2, 53.5)),
        ("atkis_nas/601_DLM25_7937_n.xml.gz", [3780, 22, 3400, 523], 842, 239, 15, 141, (11.9, 48.05)),
        ("atkis_nas/SH_01von88_32580000_5900000.xml.gz", [291, 0, 294, 94], 17, 6, 4, 1, (10.45, 53.4)),
        ("atkis_shape", [637, 0, 644], 433, 176, 2, 0, (13.0, 52.24)),
    ],
)
def test_real_deliveries(load, tx, shared, path, roads, streams, underground, rivers, structures, place):
    rows = load(shared / "formats" / path)
    types = [row["object_type"] for row in rows("roads").values()]
    counts = [types.count(f"AX_{name}") for name in ("Strassenachse", "Fahrbahnachse", "Fahrwegachse", "WegPfadSteig")]
    assert (counts if len(roads) == 4 else [*counts[:2], sum(counts[2:])]) == roads
    assert (len(rows("streams")), len(rows("rivers"))) == (streams, rivers)
    assert sum(row["underground"] for row in rows("streams").values()) == underground
    assert sum(row["object_type"].endswith("Verkehrsbereich") for row in rows("structures").values()) == structures
    assert all(
        row["geom"].is_valid for table in ("roads", "streams", "rivers", "structures") for row in rows(table).values()
    )
    centre = (
        "SELECT ST_X(p), ST_Y(p) FROM (SELECT ST_Transform(ST_Centroid(ST_Collect(geom)), 4326) p FROM atkis.roads) t"
    )
    assert tx.execute(centre).fetchone() == pytest.approx(place, abs=0.05)


PLACES = {4326: (8.7, 50.6), 31467: (3_478_800, 5_607_000), 31469: (5_410_000, 5_660_000), 3044: (478_800, 5_605_000)}
"""Easting and northing by EPSG code. That in Gauss-Krüger 5 lies in Germany with its axes in either order."""


@pytest.mark.parametrize("code", PLACES)
@pytest.mark.parametrize("overruled", [False, True])
@pytest.mark.parametrize(
    ("name", "north_first"),
    [("urn:ogc:def:crs:EPSG::", True), ("http://www.opengis.net/def/crs/EPSG/0/", True), ("EPSG:", False)],
)
def test_the_name_of_the_system_gives_the_order_of_the_axes(load, tmp_path, capsys, code, overruled, name, north_first):
    east, north = PLACES[code]
    line = shapely.LineString([(east, north), (east + 0.01, north)])
    numbers = " ".join(map(str, shapely.get_coordinates(line)[:, :: -1 if north_first else 1].ravel()))
    position = curve(numbers).replace("<gml:Curve>", f'<gml:Curve srsName="{name}{code}">')
    path = nas(tmp_path / "a.xml", item("Fahrwegachse", "a", position), crs=None)
    assert load(path, crs=f"EPSG:{code}" if overruled else None)("roads")["a"]["geom"] == line
    assert "swapped" not in capsys.readouterr().err


def test_axes_in_the_wrong_order_are_swapped_and_a_place_abroad_is_refused(load, tmp_path, capsys):
    path = nas(tmp_path / "a.xml", item("Fahrwegachse", "a", curve("50.6 8.7 50.6 8.8")), crs=None)
    assert load(path, crs="EPSG:4326")("roads")["a"]["geom"].coords[0] == (8.7, 50.6)
    assert "swapped" in capsys.readouterr().err
    with pytest.raises(UserError, match="not in Germany"):
        load(path, crs="EPSG:3857")


@pytest.mark.parametrize(
    ("first", "loaded", "says"), [("Basis-DLM", {"a"}, "left out"), ("DLM50", {"a", "b"}, "loaded")]
)
def test_objects_of_other_models_get_a_notice(load, tmp_path, capsys, first, loaded, says):
    model = "<AA_Modellart><advStandardModell>{}</advStandardModell></AA_Modellart>".format
    pairs = ("a", first), ("b", "DLM50")
    path = nas(tmp_path / "a.xml", *(item("Fahrwegachse", id_, curve(LINE), modellart=model(m)) for id_, m in pairs))
    assert set(load(path)("roads")) == loaded
    notices = capsys.readouterr().err
    assert "belong to DLM50" in notices
    assert says in notices
