"""Loading only the lidar near some features. All data is synthetic."""

import struct

import laspy
import lazrs
import numpy as np
import pytest
import shapely
import shapely.affinity
from pyproj import CRS, Transformer

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.cloud_files import open_cloud
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._gridding.reach import Reach
from pgsnakes._synthetic.objects import curve
from pgsnakes._synthetic.scene import render
from pgsnakes._tables.lidar.load import load_survey
from tests.support.samples import X0, Y0, centres, error, hillside, scatter, stored, text, write_las, write_tif, xyz
from tests.support.vector_files import arc, write

ROAD = shapely.LineString([(X0 + 10, Y0 + 10), (X0 + 30, Y0 + 20)])
FAR = (1000, 0, 1060, 50)


@pytest.fixture
def near(tx):
    def load(wkb=ROAD.wkb, system=25832, radius=30, **inputs):
        return load_survey(tx, "s", LidarInputs(**inputs), "replace", Reach.of_search([wkb, None], CRS(system), radius))

    return load


def spoil(path, at=-100):
    """Make a file fail when it is read beyond its header."""
    content = bytearray(path.read_bytes())
    content[at : at + 4] = b"xxxx"
    path.write_bytes(content)


def test_a_large_grid_is_read_as_far_as_the_search_goes(near, tx, tmp_path):
    path = write_tif(tmp_path / "a.tif", (-600, -100, 600, 100))
    degrees = shapely.transform(ROAD, Transformer.from_crs(25832, 4326, always_xy=True).transform, interleaved=False)
    for road, crs in ((ROAD, 25832), (degrees, 4326)):
        near(road.wkb, crs, dtm=[path])
        assert error(tx, (-95, -95, 135, 100), cell=1) < 1e-4
        assert np.isnan(stored(tx, "dtm", [-240, 280], 10)).all()
    near(radius=300, dtm=[path])
    assert error(tx, (-365, 0, 405, 30), cell=1) < 1e-4


def test_an_arc_reaches_beyond_its_chords(near, tx, tmp_path):
    bend = arc((X0 - 1500, Y0), (X0 - 1499, Y0 + 54.8), (X0 + 1500, Y0))
    near(bend, dtm=[write_tif(tmp_path / "a.tif", (0, 1480, 40, 1510))])
    assert error(tx, (0, 1480, 40, 1510), cell=1) < 1e-3


def test_zeros_are_judged_as_in_the_whole_tile(near, tx, tmp_path):
    path = write_tif(tmp_path / "a.tif", (0, 0, 600, 30), lambda x, y: np.where(x < 500, 0, hillside(x, y)))
    assert "no terrain within 115 m" in near(dtm=[path]).notices[-1]
    assert np.isnan(stored(tx, "dtm", 10, 10))


def test_text_tiles_out_of_reach_are_not_parsed(near, load, tx, tmp_path):
    (tmp_path / "near.xyz").write_text(text(xyz(box=(0, 0, 60, 50))))
    (tmp_path / "far.xyz").write_text(text(xyz(box=FAR)))
    spoil(tmp_path / "far.xyz", 2000)
    (tmp_path / "far.asc").write_text(f"ncols 2\nnrows 1\nxllcenter {X0 + 900}\nyllcenter {Y0}\ncellsize 1\n1 x\n")
    near(dtm=[tmp_path], crs="EPSG:25832")
    assert error(tx, (0, 0, 60, 50), cell=1) < 0.006
    for name in ("far.xyz", "far.asc"):
        with pytest.raises(UserError, match="line"):
            load("replace", dtm=[tmp_path / name], crs="EPSG:25832")


def test_a_text_tile_that_is_no_rectangle_is_read(near, tx, tmp_path):
    """Its first and last rows are far away, and a strip between them comes near."""
    rows = xyz(box=(1000, 26, 1060, 50)) + xyz(box=(0, 24, 1060, 26)) + xyz(box=(1000, 0, 1060, 24))
    (tmp_path / "a.xyz").write_text(text(rows))
    near(dtm=[tmp_path], crs="EPSG:25832")
    assert error(tx, (0, 24, 100, 26), cell=1) < 0.006


def test_a_cloud_gives_the_same_cells_within_reach(near, load, tx, tmp_path):
    points = scatter((0, 0, 500, 40), density=2)
    points.classification[points.inside(100, 10, 170, 30)] = 6
    write_las(tmp_path / "near.laz", points)
    load(points=[tmp_path])
    x, y = centres((0, 0, 135, 40), 0.5)
    whole = {layer: stored(tx, layer, x, y) for layer in ("dtm", "dsm", "buildings")}
    far = write_las(tmp_path / "far.laz", scatter(FAR))
    far.write_bytes(far.read_bytes().replace(far.read_bytes()[-9000:-100], bytes(8900)))
    assert "voids" not in near(points=[tmp_path]).tables
    for layer, cells in whole.items():
        np.testing.assert_allclose(stored(tx, layer, x, y), cells, atol=0.002)
    assert np.isnan(stored(tx, "dtm", 200, 20))


def test_bounds_that_do_not_fit_the_points_are_not_trusted(near, tx, tmp_path):
    content = bytearray((path := write_las(tmp_path / "a.laz", scatter((0, 0, 40, 40)))).read_bytes())
    struct.pack_into("<2d", content, 179, X0 + 5000, X0 + 4000)
    path.write_bytes(content)
    near(points=[path])
    assert error(tx, (2, 2, 38, 38)) < 0.1


def write_copc(path, points):
    """An octree 1024 m wide: every hundredth point in its root, and the others in a western and an eastern node."""
    las = laspy.read(write_las(path, points))
    in_root = np.arange(len(points.x)) % 100 == 0
    nodes = {
        (0, 0, 0, 0): in_root,
        (1, 1, 0, 0): ~in_root & (points.x >= 512),
        (1, 0, 0, 0): ~in_root & (points.x < 512),
    }
    layout = lazrs.LazVlr.new_for_compression(6, 0, True)
    info = laspy.VLR("copc", 1, "", bytes(160))
    las.header.vlrs.insert(0, info)
    las.header.vlrs.append(laspy.VLR("laszip encoded", 22204, "", bytes(layout.record_data())))
    las.header.are_points_compressed = True
    with path.open("w+b") as file:
        las.header.write_to(file)
        start = file.tell()
        compressor = lazrs.LasZipCompressor(file, layout)
        compressor.compress_chunks([las.points.array[mask].tobytes() for mask in nodes.values()])
        compressor.done()
        file.seek(start)
        table, page, offset = lazrs.read_chunk_table(file, layout), b"", start + 8
        for key, (count, size) in zip(nodes, table, strict=False):
            page, offset = page + struct.pack("<4iQii", *key, offset, size, count), offset + size
        end = file.seek(0, 2)
        file.write(struct.pack("<2x16sHQ32x", b"copc", 1000, len(page)) + page)
        info.record_data = struct.pack("<5d2Q104x", X0 + 512, Y0 + 512, 512, 512, 1, end + 60, len(page))
        las.header.start_of_first_evlr, las.header.number_of_evlrs = end, 1
        file.seek(0)
        las.header.write_to(file)
    return path


def test_only_the_near_nodes_of_a_cloud_optimised_file_are_decoded(near, tx, tmp_path):
    path = write_copc(tmp_path / "a.copc.laz", scatter((0, 0, 40, 40)) + scatter((960, 0, 1000, 40)))
    western = open_cloud(TileFile(path)).limited_to(lambda box: box[0] < X0 + 100)
    assert np.bincount(np.concatenate([chunk.x for chunk in western.chunks()]) > X0 + 512).tolist() == [6400, 64]
    near(points=[path])
    assert error(tx, (2, 2, 38, 38)) < 0.1


@pytest.mark.parametrize("option", ["dtm", "points"])
def test_without_lidar_in_reach_the_survey_has_no_data(near, tx, tmp_path, option):
    path = write_tif(tmp_path / "a.tif", FAR) if option == "dtm" else write_las(tmp_path / "a.las", scatter(FAR))
    assert "no terrain within 115 m" in near(**{option: [path]}).notices[0]
    assert tx.execute("SELECT sum(ST_Count(rast)) FROM s_dtm").fetchone() == (0,)


def test_load_lidar_near_a_table_or_a_file(cli, db, db_url, tmp_path):
    db.execute("CREATE TABLE roads AS SELECT ST_Transform(ST_GeomFromWKB(%s, 25832), 3857) AS way", [ROAD.wkb])
    stream = write(tmp_path / "streams.gpkg", [f"LINESTRING ({X0 + 900} {Y0}, {X0 + 950} {Y0})"])
    command = ["load-lidar", "s", "--db", db_url, "--replace", "--dtm"]
    tile = write_tif(tmp_path / "a.tif", (0, 0, 1000, 30))
    assert cli(*command, tile, "--near", "roads", "--near", stream, "--search-radius", 10).exit_code == 0
    assert np.isnan(stored(db, "dtm", [10, 500, 990], 10)).tolist() == [False, True, False]
    refused = cli(*command, write_tif(tmp_path / "far.tif", FAR), "--near", "roads")
    assert "no terrain within 185 m" in refused.stderr, "without a radius, a run may shift the layer by 100 m"
    assert not np.isnan(stored(db, "dtm", 10, 10))


def test_adapt_gives_the_same_result_beside_lidar_that_is_out_of_reach(tx, tmp_path):
    road = shapely.affinity.translate(curve([(0, 0), (70, 25), (140, 10)]), X0, Y0)
    mapped = shapely.affinity.translate(road, 4, -4)
    dtm = render([road]).write_geotiffs(tmp_path)["dtm"]
    tiles = [dtm, write_tif(tmp_path / "far.tif", (-1000, -700, -960, -670))]
    results = []
    for reach in (None, Reach.of_search([mapped.wkb], CRS(25832), None)):
        load_survey(tx, "s", LidarInputs(dtm=tiles), "replace", reach)
        query = "SELECT ST_AsBinary(adapt_geometry(ST_GeomFromWKB(%s, 25832), 's'))"
        results += [shapely.from_wkb(wkb) for (wkb,) in tx.execute(query, [mapped.wkb])]
    assert shapely.hausdorff_distance(*results) < 1e-6
    assert results[0].centroid.distance(road.centroid) < mapped.centroid.distance(road.centroid)
