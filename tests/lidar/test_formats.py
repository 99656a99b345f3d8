"""Further formats of grids and clouds, tiles from another zone, and footprints. All data is synthetic."""

import ctypes
import struct
import zipfile
from contextlib import suppress

import laspy
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from laspy.vlrs.known import GeoDoubleParamsVlr, GeoKeyDirectoryVlr, GeoKeyEntryStruct
from pyproj import CRS, Transformer
from rasterio.vrt import WarpedVRT

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._runs import adapt as adapting
from pgsnakes._runs.jobs.remote import queries_over
from pgsnakes._tables.lidar.load import load_survey
from snakecore.db.survey import SurveySource
from tests.support.listener import listening
from tests.support.samples import X0, Y0, error, hillside, level, scatter, stored, write_las, write_tif
from tests.support.vector_files import write

BOX = (0, 0, 40, 30)
TO_33 = Transformer.from_crs(25832, 25833, always_xy=True)


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("a.img", "HFA"),
        ("a.bil", "EHdr"),
        ("a.sdat", "SAGA"),
        ("a.nc", "netCDF"),
        ("a.gpkg", "GPKG"),
        ("a.dat", "ENVI"),
        ("a.vrt", "VRT"),
    ],
)
def test_grids_in_other_formats(load, tx, tmp_path, name, driver):
    rasterio.shutil.copy(write_tif(tmp_path / "source.tif"), tmp_path / name, driver=driver)
    assert load(dtm=[tmp_path / name]).srid == 25832
    assert error(tx, BOX, cell=1) < 1e-4


def test_an_archive_of_grids_that_have_a_header_file(load, tx, tmp_path):
    rasterio.shutil.copy(write_tif(tmp_path / "source.tif"), tmp_path / "a.bil", driver="EHdr")
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, f"dgm/{part.name}")
    load(dtm=[tmp_path / "tiles.zip"])
    assert error(tx, BOX, cell=1) < 1e-4


def mosaic(path, *sources, band="", prolog=""):
    """A VRT with one source every 80 m. Each is 40 m wide."""
    parts = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        '<SrcRect xOff="0" yOff="0" xSize="40" ySize="30"/>'
        f'<DstRect xOff="{80 * index}" yOff="0" xSize="40" ySize="30"/></SimpleSource>'
        for index, source in enumerate(sources)
    )
    path.write_text(
        f'{prolog}<VRTDataset rasterXSize="120" rasterYSize="30"><SRS>EPSG:25832</SRS>'
        f"<GeoTransform>{X0}, 1, 0, {Y0 + 30}, 0, -1</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{parts}{band}</VRTRasterBand></VRTDataset>'
    )
    return path


def test_a_mosaic_of_a_tile_and_a_mosaic_has_no_data_in_its_gaps(load, tx, tmp_path):
    (tmp_path / "tiles").mkdir()
    write_tif(tmp_path / "tiles" / "west.tif", values=lambda x, y: 1 + x / 100)
    rasterio.shutil.copy(write_tif(tmp_path / "east.tif", (80, 0, 120, 30)), tmp_path / "east.vrt", driver="VRT")
    load(dtm=[mosaic(tmp_path / "all.vrt", "tiles\\west.tif", "east.vrt")])
    assert error(tx, (80, 0, 120, 30), cell=1) < 1e-4
    np.testing.assert_allclose(stored(tx, "dtm", [20.5, 60], 10), [1.205, np.nan], atol=1e-4)
    for source, says in (("lost.tif", r"lost\.tif, which does not exist"), ("all.vrt", "source of itself")):
        with pytest.raises(UserError, match=says):
            load("replace", dtm=[mosaic(tmp_path / "all.vrt", source)])


def test_a_warped_mosaic(load, tx, tmp_path):
    with rasterio.open(write_tif(tmp_path / "a.tif")) as source, WarpedVRT(source, crs="EPSG:4647") as warped:
        rasterio.shutil.copy(warped, tmp_path / "warped.vrt", driver="VRT")
    assert load(dtm=[tmp_path / "warped.vrt"]).srid == 4647
    assert error(tx, BOX, cell=1, east=32_000_000 + X0) < 1e-4


def remote(folder, url):
    return mosaic(folder / "remote.vrt", f"/vsicurl/{url}/a.tif")


def with_remote_mask(folder, url):
    content = remote(folder, url).read_text().replace('"120"', '"40"').replace("Float32", "Byte")
    flags = '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata><SRS>'
    (folder / "a.tif.msk").write_text(content.replace("<SRS>", flags))
    return write_tif(folder / "a.tif")


def as_attribute(folder, url):
    return mosaic(folder / "a.vrt", band=f'<SimpleSource SourceFilename="{url}/a.tif"/>')


REFERENCES = {
    "a file system": remote,
    "an address": lambda folder, url: mosaic(folder / "a.vrt", f"{url}/a.tif"),
    "a mosaic within": lambda folder, url: mosaic(folder / "a.vrt", remote(folder, url).name),
    "another name": lambda folder, url: remote(folder, url).rename(folder / "a.tif"),
    "an attribute": as_attribute,
    "a mask": with_remote_mask,
}


@pytest.mark.parametrize("form", REFERENCES)
def test_no_grid_opens_a_network_address(load, tmp_path, monkeypatch, form):
    with listening(monkeypatch, tmp_path) as listener:
        path = REFERENCES[form](tmp_path, listener.url)
        with pytest.raises(UserError, match=r"only plain local files|not read in a VRT|is not a TIFF"):
            load(dtm=[path])
        assert listener.calls == 0
        with suppress(rasterio.RasterioIOError), rasterio.open(path) as unguarded:
            unguarded.read(masked=True)
        assert listener.calls > 0


def test_a_mosaic_with_entities_is_refused(load, tmp_path):
    write_tif(tmp_path / "a.tif")
    with pytest.raises(UserError, match="DOCTYPE"):
        load(dtm=[mosaic(tmp_path / "a.vrt", "&e;", prolog='<!DOCTYPE a [<!ENTITY e "a.tif">]>')])


def test_a_grid_from_the_next_zone_is_warped(load, tx, tmp_path):
    left, top = np.round(TO_33.transform(X0 + 70, Y0 + 55))
    transform = rasterio.Affine(1, 0, left, 0, -1, top)
    x, y = TO_33.transform(*(transform @ (np.indices((70, 70))[::-1] + 0.5)), direction="INVERSE")
    write_tif(tmp_path / "a.tif", values=hillside(x - X0, y - Y0), transform=transform, crs="EPSG:25833")
    write_tif(tmp_path / "b.tif")
    write_tif(tmp_path / "c.tif", (40, 0, 80, 30))
    loaded = load(dtm=[tmp_path])
    assert (loaded.srid, len(loaded.notices)) == (25832, 1)
    assert "a.tif from ETRS89 / UTM zone 33N" in loaded.notices[0]
    assert error(tx, (0, 0, 80, 30), cell=1) < 1e-4
    assert error(tx, (80, 0, 120, 30), cell=1) < 0.005


def test_a_cloud_from_the_next_zone_is_transformed(load, tx, tmp_path):
    load(points=[write_las(tmp_path / "west.las", scatter((0, 0, 40, 40)))])
    east = scatter((40, 0, 80, 40))
    x, y = TO_33.transform(east.x + X0, east.y + Y0)
    load("add", points=[write_las(tmp_path / "east.las", east.but(x=x - 90_000, y=y - Y0), "EPSG:25833", east=90_000)])
    assert error(tx, (42, 2, 78, 38)) < 0.05


@pytest.mark.parametrize("unit", [9001, 9002])
def test_a_projection_spelled_out_in_geotiff_keys(db, tmp_path, unit):
    """In a database of its own, since a session remembers an SRID after a rollback."""
    metres = 1 if unit == 9001 else 0.3048
    las = laspy.read(write_las(tmp_path / "a.las", scatter((0, 0, 30, 30)), None, metres, metres, point_format=1))
    keys, doubles = GeoKeyDirectoryVlr(), GeoDoubleParamsVlr()
    values = {3080: 10.5, 3081: 0, 3082: 400_000 / metres, 3083: 0, 3092: 0.9999}
    codes = {1024: 1, 2048: 4258, 3072: 32767, 3074: 32767, 3075: 1, 3076: unit}
    keys.geo_keys = [GeoKeyEntryStruct(key, 0, 1, code) for key, code in codes.items()]
    keys.geo_keys += [GeoKeyEntryStruct(key, 34736, 1, index) for index, key in enumerate(values)]
    keys.geo_keys += [GeoKeyEntryStruct(0, 0, 0, 0)]
    keys.geo_keys_header.number_of_keys = len(keys.geo_keys)
    doubles.doubles = [ctypes.c_double(value) for value in values.values()]
    las.vlrs.extend([keys, doubles])
    las.write(tmp_path / "a.las")
    loaded = load_survey(db, "s", LidarInputs(points=[tmp_path]))
    found = Transformer.from_crs(loaded.crs, 4258).transform(X0 / metres, Y0 / metres)
    meant = CRS("+proj=tmerc +lon_0=10.5 +x_0=400000 +k=0.9999 +ellps=GRS80")
    assert found == pytest.approx(Transformer.from_crs(meant, 4258).transform(X0, Y0), abs=1e-8)
    assert error(db, (2, 2, 28, 28), unit=metres) < 0.05


def test_a_file_of_laszip_1_has_no_chunks_and_is_whole(load, tx, tmp_path):
    content = bytearray((path := write_las(tmp_path / "a.laz", scatter((0, 0, 30, 30)), point_format=1)).read_bytes())
    (start,) = struct.unpack_from("<I", content, 96)
    (table,) = struct.unpack_from("<q", content, start)
    struct.pack_into("<H10xI", content, content.index(b"laszip encoded") + 52, 1, 0)
    path.write_bytes(content[:start] + content[start + 8 : table])
    load(points=[path])
    assert error(tx, (2, 2, 28, 28)) < 0.05
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(UserError, match="truncated"):
        load("replace", points=[path])


def test_footprints_from_a_file_in_another_system(load, tx, tmp_path):
    house = shapely.box(X0 + 5, Y0 + 5, X0 + 15, Y0 + 15)
    shapes = shapely.transform([house, house.centroid], TO_33.transform, interleaved=False)
    path = write(tmp_path / "houses.gpkg", shapely.to_wkb(shapes), {"n": [1, 2]}, crs="EPSG:25833")
    inputs = {"points": [write_las(tmp_path / "a.las", scatter(BOX, level))], "buildings": str(path)}
    load(**inputs)
    loaded = load("replace", **inputs)
    assert "1 features of houses are not polygons" in loaded.notices[0]
    [(shape,)] = tx.execute(f"SELECT ST_AsBinary(geom) FROM {loaded.tables['buildings']}")
    assert shapely.from_wkb(shape).equals_exact(house, 1e-6)
    tx.execute("COMMENT ON TABLE s_footprints IS NULL")
    with pytest.raises(UserError, match="not made by load-lidar"):
        load("replace", **inputs)
    with pytest.raises(UserError, match=r"lost\.shp does not exist"):
        load("replace", **inputs | {"buildings": "lost.shp"})


def test_adapt_gives_the_solver_the_footprints(cli, server, tmp_path, monkeypatch):
    masks, solve = [], adapting.adapt_layer

    def solve_and_look(space, *arguments, **keywords):
        with space.connection.transaction():
            source = SurveySource(queries_over(space.connection), space.survey)
            masks.extend(source.tiles("buildings", np.array([[X0, Y0, X0 + 40, Y0 + 30]])))
        return solve(space, *arguments, **keywords)

    monkeypatch.setattr(adapting, "adapt_layer", solve_and_look)
    path = write(tmp_path / "map.gpkg", [f"LINESTRING ({X0} {Y0 + 20}, {X0 + 40} {Y0 + 20})"], layer="roads")
    write(path, [shapely.box(X0 + 5, Y0 + 5, X0 + 15, Y0 + 15).wkb], layer="houses")
    command = ["adapt", path, "--layer", "roads", "--dtm", write_tif(tmp_path / "a.tif"), "--buildings", path]
    assert "--buildings-layer: roads, houses" in cli(*command, "--output", tmp_path / "out.gpkg").stderr
    assert cli(*command, "--buildings-layer", "houses", "--output", tmp_path / "out.gpkg").exit_code == 0
    assert sum(np.nansum(tile.values) for tile in masks) == 100
