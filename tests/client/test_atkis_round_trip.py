"""A real NAS delivery, on synthetic terrain that is made for it, from delivery to delivery."""

import gzip

import numpy as np
import pytest
import shapely

import pgsnakes
from pgsnakes._files.atkis.files import read_delivery
from pgsnakes._files.vector.read import read_layer
from pgsnakes._synthetic.misplace import misplace
from pgsnakes._synthetic.objects import Road, Stream
from pgsnakes._synthetic.scene import render
from tests.support.contacts import assert_kept_together
from tests.support.nas_files import composite, item, nas, oid, surface, without_coordinates
from tests.support.terrain import rows

WINDOW = shapely.box(579_550, 5_928_350, 580_450, 5_929_250)
"""A part of Hamburg with streets, paths, streams and ponds."""


def shapes_in(path):
    objects = read_delivery([path]).living()
    return {key: shapely.from_wkb(each.shapes[0][1]) for key, each in objects.items() if each.shapes}


def true_shapes(db, table):
    """The delivery is taken to be some metres off."""
    query = f"SELECT geom FROM atkis.{table} WHERE geom && %s::geometry AND underground IS NOT TRUE ORDER BY object_id"
    return misplace([shapely.from_wkb(wkb) for (wkb,) in rows(db, query, WINDOW.wkt)], (4, -3), 1.5, seed=2)


def distances(shapes, truth):
    points = shapely.points(
        shapely.get_coordinates(shapely.segmentize(shapely.intersection(shapes, WINDOW.buffer(-60)), 5))
    )
    return shapely.distance(points, shapely.union_all(truth))


def test_a_real_delivery_is_adapted_reviewed_exported_and_reverted(db, db_url, cli, shared, tmp_path):
    source, output, api = shared / "formats/atkis_nas/ATKIS_HH_0009.xml.gz", tmp_path / "out.xml", pgsnakes.Database(db)
    tables = api.load_atkis(source, "atkis")
    roads, streams = true_shapes(db, "roads"), true_shapes(db, "streams")
    scene = render(
        [Road(line, 5) for line in roads], streams=[*map(Stream, streams)], bounds=WINDOW.bounds, cell=1, relief=1
    )
    heights, centres = scene.rasters["dtm"], np.moveaxis(scene.grid.centres(), -1, 0)
    for pond in true_shapes(db, "lakes"):
        wet = shapely.contains_xy(pond, *centres)
        heights[wet] = heights[wet].min(initial=np.inf) - 0.5
    api.load_lidar("synthetic", dtm=scene.write_geotiffs(tmp_path)["dtm"])
    stored = {name: rows(db, f"SELECT object_id, geom FROM atkis.{name} ORDER BY 1") for name in tables}

    done = cli("adapt-map", "atkis", "--area", WINDOW.buffer(-40).wkt, "--db", db_url)
    assert done.exit_code == 0, done.stderr
    db.execute("SELECT snakes.create_qa_views('atkis.roads')")
    moved = (
        "SELECT object_id, ST_LineInterpolatePoint(geom, 0.5) FROM atkis.roads WHERE qa_status = 'ok' AND qa_shift > 2"
    )
    (rejected, _), (pinned, middle) = rows(db, f"{moved} ORDER BY ST_Length(geom) DESC LIMIT 2")
    api.reject("atkis.roads", rejected)
    db.execute("SELECT snakes.pin('atkis.roads', %s::text, ST_Translate(%s::geometry, 2, 2))", [pinned, middle])
    db.execute("SELECT snakes.reject_place(snakes.next_place('atkis.roads'))")

    api.export("atkis", output)
    before, after = shapes_in(source), shapes_in(output)
    assert_kept_together(before, after)
    assert without_coordinates(output.read_bytes()) == without_coordinates(gzip.decompress(source.read_bytes()))
    errors = [np.median(distances([each[key] for key, _ in stored["roads"]], roads)) for each in (before, after)]
    assert errors[0] > 2
    assert errors[1] < 0.5

    for (run,) in rows(db, "SELECT run_id FROM snakes.runs WHERE part_of IS NULL ORDER BY 1 DESC"):
        api.revert_run(run)
    assert {name: rows(db, f"SELECT object_id, geom FROM atkis.{name} ORDER BY 1") for name in tables} == stored
    api.export("atkis", output, overwrite=True)
    assert output.read_bytes() == gzip.decompress(source.read_bytes())


@pytest.mark.parametrize("name", ["out.xml.gz", "out.gpkg"])
def test_one_command_leads_from_a_delivery_to_a_file(cli, server, tmp_path, name):
    road, lost = [(0, 4), (90, 4), (170, 4), (260, 4)], [(0, 900), (100, 900)]
    wood = surface([*road, (260, 60), (0, 60), (0, 4)])
    ways = [item("Fahrwegachse", key, composite(line)) for key, line in (("r", road), ("x", lost))]
    source = nas(tmp_path / "a.xml", *ways, item("Wald", "w", wood))
    truth = shapely.LineString([(499_980, 5_800_000), (500_280, 5_800_000)])
    dtm = render([truth], cell=1, relief=1).write_geotiffs(tmp_path)["dtm"]
    done = cli("adapt-map", source, "--dtm", dtm, "--output", output := tmp_path / name)
    assert "Moved 1 of 2 roads and waters, and 1 features with them" in done.stdout
    assert "roads_qa_places" in done.stdout
    if name == "out.gpkg":
        after = {key: shape for layer in ("roads", "land_use") for key, shape in read(output, layer)}
    else:
        after = shapes_in(output)
    assert_kept_together(shapes_in(source), after)
    assert shapely.distance(shapely.points(after[oid("r")].coords), truth).max() < 0.5


def read(path, layer):
    found = read_layer(path, layer)
    return zip(found.attributes["object_id"].to_pylist(), shapely.from_wkb(found.geometries), strict=True)
