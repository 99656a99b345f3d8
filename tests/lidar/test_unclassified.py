"""Finding ground, buildings and trees in clouds without classes."""

import numpy as np
import pytest
import shapely
from pyogrio import raw

from pgsnakes._files.lidar.inputs import LidarInputs
from tests.support.samples import centres, error, hillside, level, scatter, stored, write_las
from tools.classification import classification, prepare, wipe


def village(ground=hillside):
    """Synthetic: a gabled house, and a tree whose pulses mostly go on to the ground."""
    points = scatter(height=ground, density=8)
    house = points.inside(10, 10, 24, 20)
    points.z[house] = ground(24, 20) + 8 - 0.8 * np.abs(points.y[house] - 15)
    points.classification[house] = 1
    shaded = np.hypot(points.x - 55, points.y - 55) < 7
    rng = np.random.default_rng(1)
    crown = points[shaded].but(z=points.z[shaded] + rng.uniform(6, 12, shaded.sum()), classification=1)
    crown.number_of_returns[:] = points.number_of_returns[shaded] = points.return_number[shaded] = 2
    return points[~shaded | (rng.random(len(shaded)) < 0.4)] + crown


@pytest.mark.parametrize("delivery", ["no classes", "ground only", "wrong classes", "no echo numbers"])
def test_a_roof_is_a_building_and_a_crown_is_a_tree(load, tx, tmp_path, delivery):
    points = {
        "no classes": village().but(classification=0),
        "ground only": village(),
        "wrong classes": village().but(classification=2),
        "no echo numbers": village().but(classification=1, return_number=0, number_of_returns=0),
    }[delivery]
    load(points=[write_las(tmp_path / "a.las", points)], reclassify=delivery == "wrong classes")
    assert error(tx, (3, 3, 77, 77)) < 0.2
    x, y = centres((0, 0, 80, 80), 0.5)
    for layer, truth in ("buildings", (abs(x - 17) < 7) & (abs(y - 15) < 5)), ("trees", np.hypot(x - 55, y - 55) < 7):
        found = stored(tx, layer, x, y) > 0
        assert (found & truth).sum() / (found | truth).sum() > 0.85, layer


def test_a_bridge_over_a_cutting_stays_ground(load, tx, tmp_path):
    def cutting(x, y):
        return 100 - np.where(abs(y - 50) < 5, 0, np.clip(16 - abs(x - 50), 0, 10) * 0.6)

    load(points=[write_las(tmp_path / "a.las", scatter((0, 0, 100, 100), cutting).but(classification=1))])
    assert error(tx, (5, 48, 95, 52), level) < 0.25
    assert error(tx, (5, 5, 95, 40), cutting) < 0.3


def test_a_hall_wider_than_any_opening_is_not_ground(load, tx, tmp_path):
    points = scatter((0, 0, 150, 150), level).but(classification=1)
    points.z[points.inside(25, 25, 125, 125)] += 8
    load(points=[write_las(tmp_path / "a.las", points)])
    assert np.nanmax(stored(tx, "dtm", *centres((0, 0, 150, 150)))) < 100.1
    assert (stored(tx, "buildings", *centres((27, 27, 123, 123))) > 0).all()


@pytest.mark.parametrize("canopy", [0, 0.8])
def test_a_steep_ridge_survives_and_low_noise_does_not(load, tx, tmp_path, canopy):
    def ridge(x, y):
        return 100 - 0.7 * np.hypot(x - 40, 4)

    points, rng = scatter(height=ridge, density=6), np.random.default_rng(3)
    points.z += (rng.random(len(points.z)) < canopy) * rng.uniform(3, 20, len(points.z))
    noise = scatter(density=0.003, seed=2).but(z=40)
    loaded = load(points=[write_las(tmp_path / "a.las", (points + noise).but(classification=0))])
    assert error(tx, (3, 3, 77, 77), ridge) < 0.2
    assert "buildings" not in loaded.tables


def test_polygons_serve_instead_of_detection_and_outlive_a_reload(load, tx, tmp_path):
    tx.execute("CREATE TABLE houses AS SELECT ST_MakeEnvelope(500010, 5800010, 500024, 5800020, 25832) AS geom")
    path = write_las(tmp_path / "a.las", village())
    assert not load(points=[path], buildings="houses").notices
    load("replace", points=[path])
    query = "SELECT table_name, to_regclass('s_buildings') FROM snakes.survey_layers WHERE content = 'buildings'"
    assert tx.execute(query).fetchall() == [("houses", None)]


@pytest.mark.parametrize(("site", "crs"), [("delft", "EPSG:28992"), ("lozere", "EPSG:2154")])
def test_real_clouds_with_their_classes_wiped(shared, tmp_path, site, crs):
    supplied = prepare(LidarInputs(points=[shared / "sites" / site], crs=crs), tmp_path)
    figures = classification(
        supplied, prepare(LidarInputs(points=[wipe(shared / "sites", site, tmp_path)], crs=crs), tmp_path)
    )
    assert figures["points on the right side"] >= 0.93
    if site == "delft":
        assert min(figures["buildings complete"], figures["buildings correct"]) >= 0.85


def test_shifted_roads_find_their_place_in_the_wiped_delft_cloud(shared, load, tx, tmp_path):
    def geometries(name):
        return shapely.from_wkb(raw.read(shared / "sites" / "delft" / name)[2])

    load(points=[wipe(shared / "sites", "delft", tmp_path)], crs="EPSG:28992")
    tx.execute("CREATE TABLE roads (id serial PRIMARY KEY, geom geometry(Geometry, 28992))")
    tx.execute(
        "INSERT INTO roads (geom) SELECT ST_Translate(ST_GeomFromWKB(w, 28992), -10, -10) FROM unnest(%s::bytea[]) w",
        [list(shapely.to_wkb(geometries("roads.gpkg")))],
    )
    tx.execute("SELECT adapt_network('roads')")
    [(adapted,)] = tx.execute("SELECT ST_AsBinary(ST_Collect(geom)) FROM roads")
    assert np.sqrt(np.mean(shapely.distance(geometries("reference.gpkg"), shapely.from_wkb(adapted)) ** 2)) <= 1.2
