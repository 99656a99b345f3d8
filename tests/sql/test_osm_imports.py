"""The tables of the real osm2pgsql and osm2pgrouting, from a synthetic OSM file."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pyproj
import pytest

from tests.support.terrain import EAST, NORTH, SRID, adapt, add_terrain, notices_of, off_the_roads, one, rows

# Metres from the terrain's corner. The streets are drawn 4 m east and 3 m south of their true places.
NODES = {
    1: (84, 57),
    2: (164, 57),
    3: (244, 57),
    4: (164, 137),
    5: (80, 174),
    6: (140, 174),
    7: (200, 264),
    8: (250, 264),
}
WAYS = {
    11: ([1, 2, 3], {"highway": "residential"}),
    12: ([2, 4], {"highway": "residential"}),
    13: ([5, 6], {"highway": "footway", "tunnel": "yes"}),
    14: ([7, 8], {"power": "line"}),
}
CARS = Path("/usr/share/osm2pgrouting/mapconfig_for_cars.xml")


@pytest.fixture
def osm_file(tmp_path):
    def add(parent, element, tags=(), **attributes):
        child = ElementTree.SubElement(parent, element, {name: str(value) for name, value in attributes.items()})
        for key, value in dict(tags).items():
            add(child, "tag", k=key, v=value)
        return child

    root, to_degrees = ElementTree.Element("osm", version="0.6"), pyproj.Transformer.from_crs(SRID, 4326)
    for number, (x, y) in NODES.items():
        lat, lon = to_degrees.transform(EAST + x, NORTH + y)
        add(root, "node", id=number, version=1, lat=f"{lat:.7f}", lon=f"{lon:.7f}")
    for number, (nodes, tags) in WAYS.items():
        way = add(root, "way", tags, id=number, version=1)
        for node in nodes:
            add(way, "nd", ref=node)
    add(
        add(root, "relation", {"type": "route", "route": "bus"}, id=21, version=1),
        "member",
        type="way",
        ref=11,
        role="",
    )
    ElementTree.ElementTree(root).write(path := tmp_path / "town.osm", "utf-8", xml_declaration=True)
    return path


def run_importer(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    subprocess.run([program, *map(str, arguments)], check=True, capture_output=True)


def test_osm2pgsql(db, db_url, osm_file):
    add_terrain(db)
    db.execute("CREATE EXTENSION hstore")
    run_importer("osm2pgsql", "--hstore", "--database", db_url, osm_file)
    others = "SELECT osm_id, way FROM planet_osm_line WHERE highway IS NULL ORDER BY 1"
    before = rows(db, others)
    assert [number for number, _ in before] == [-21, 14]

    assert adapt(db, table="planet_osm_line").features == 3
    assert rows(db, others) == before
    assert off_the_roads(db, "planet_osm_line WHERE highway = 'residential'", "way") < 0.5
    assert off_the_roads(db, "planet_osm_line WHERE tunnel = 'yes'", "way") > 10
    db.execute("CREATE EXTENSION pgrouting; SELECT snakes.build_topology('planet_osm_line')")
    longest = """SELECT max(agg_cost) FROM pgr_floydWarshall('SELECT * FROM planet_osm_line_edges')"""
    assert one(db, longest) == pytest.approx(160, abs=6)


def test_osm2pgrouting(db, osm_file):
    add_terrain(db)
    db.execute("CREATE EXTENSION pgrouting")
    address = ("--host", db.info.host, "--port", db.info.port, "--username", db.info.user, "--dbname", db.info.dbname)
    run_importer("osm2pgrouting", "--file", osm_file, "--conf", CARS, *address)
    everything = (
        "SELECT w::text, v::text FROM ways w JOIN ways_vertices_pgr v ON v.id IN (source, target) ORDER BY 1, 2"
    )
    db.execute("SELECT snakes.prepare_layer('ways')")
    before = rows(db, everything)

    with notices_of(db) as notices:
        summary = adapt(db, table="ways")
    assert summary.moved == 3 and off_the_roads(db, "ways", "the_geom") < 0.5
    lengths = """SELECT max(abs(length_m - ST_Length(the_geom::geography)) + abs(cost - ST_Length(the_geom)) * 1e5
                            + abs(cost_s - length_m / maxspeed_forward * 3.6)) FROM ways"""
    assert (notices, one(db, lengths)) == ([], pytest.approx(0, abs=1e-3))
    consistent = """
        SELECT bool_and((x1, y1, x2, y2) = (ST_X(s.the_geom), ST_Y(s.the_geom), ST_X(t.the_geom), ST_Y(t.the_geom))
                        AND (s.the_geom, t.the_geom) = (ST_StartPoint(w.the_geom), ST_EndPoint(w.the_geom))
                        AND abs(s.lon - x1) + abs(s.lat - y1) < 1e-7)
        FROM ways w JOIN ways_vertices_pgr s ON s.id = source JOIN ways_vertices_pgr t ON t.id = target"""
    assert one(db, consistent)
    route = """
        SELECT ST_LineMerge(ST_Collect(w.the_geom)) AS line
        FROM pgr_aStar('SELECT gid AS id, source, target, cost, reverse_cost, x1, y1, x2, y2 FROM ways',
                       (SELECT id FROM ways_vertices_pgr WHERE osm_id = 1),
                       (SELECT id FROM ways_vertices_pgr WHERE osm_id = 4))
        JOIN ways w ON gid = edge"""
    [(type_, metres)] = rows(db, f"SELECT GeometryType(line), ST_Length(line::geography) FROM ({route}) route")
    assert (type_, metres) == ("LINESTRING", pytest.approx(160, abs=8))
    db.execute("SELECT snakes.revert_run(%s)", [summary.run_id])
    assert rows(db, everything) == before
