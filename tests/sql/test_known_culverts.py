"""A synthetic stream with two dams, of which the layer's owner knows one."""

import numpy as np
import pytest
import shapely

from pgsnakes._synthetic.objects import Stream
from pgsnakes._synthetic.scene import render
from tests.support.office import acting_as, statuses, warnings_of
from tests.support.terrain import EAST, SIZE, adapt, load_lines, load_raster, rows


@pytest.fixture
def tx(tx):
    scene = render(
        streams=[Stream(shapely.LineString([(0, 200), (SIZE, 200)]))], relief=0, cell=1.0, bounds=(0, 0, SIZE, SIZE)
    )
    ground, x = scene.rasters["dtm"], scene.grid.centres()[..., 0]
    ground[np.minimum(np.abs(x - 100), np.abs(x - 200)) < 6] = ground.max() + 1
    load_raster(tx, "dtm", ground)
    tx.execute("SELECT snakes.add_survey('synthetic', 'dtm')")
    load_lines(tx, ["LINESTRING(10 200, 150 200)", "LINESTRING(150 200, 310 200)"], shift=(0, 7))
    tx.execute("SELECT snakes.create_qa_views('roads')")
    return tx


def culverts(db):
    adapt(db, "kind => 'stream'")
    query = "SELECT ST_X(ST_Centroid(geom)) FROM roads_qa_places WHERE kind = 'culvert' ORDER BY 1"
    return [round(x - EAST, -1) for (x,) in rows(db, query)]


@pytest.mark.parametrize(
    "known", ["POINT(101 214)", "LINESTRING(92 200, 108 200)", "POLYGON((95 190, 105 190, 105 210, 95 190))"]
)
def test_a_known_culvert_is_no_place_whatever_its_table(tx, known):
    assert culverts(tx) == [100, 200]
    load_lines(tx, [known], table="known", type_="Geometry", shift=(0, 0))
    tx.execute("""ALTER TABLE known DROP id, ALTER geom TYPE geometry(Geometry, 4326) USING ST_Transform(geom, 4326);
                  SELECT snakes.configure_layer('roads', culverts => '{known}')""")
    assert (culverts(tx), statuses(tx)) == ([200], ["ok", "review"])


def test_an_operator_reads_the_known_culverts_and_a_run_warns_when_they_are_gone(tx):
    load_lines(tx, ["POINT(100 200)"], table="known", type_="Point")
    tx.execute("""SELECT snakes.configure_layer('roads', culverts => '{known}');
                  CREATE ROLE operator; SELECT snakes.grant_rights('roads', 'operator', 'operator')""")
    with tx.transaction(force_rollback=True), acting_as(tx, "operator"):
        assert culverts(tx) == [200]
    tx.execute("DROP TABLE known")
    with warnings_of(tx) as warnings:
        assert culverts(tx) == [100, 200]
    assert "known culverts" in warnings[0]
