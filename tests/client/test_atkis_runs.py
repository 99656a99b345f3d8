"""What load-atkis reads changes what a run does. Each case runs with the attribute, and again without it."""

import pyarrow as pa
import pyogrio
import pytest
import shapely

from pgsnakes._files.atkis.files import read_delivery
from pgsnakes._files.features import read_features
from pgsnakes._synthetic.objects import Road, Stream
from pgsnakes._synthetic.scene import render
from pgsnakes._tables.atkis.load import load_delivery
from pgsnakes._tables.vector.load import load_features
from tests.support.nas_files import curve, item, nas, oid
from tests.support.terrain import EAST, NORTH, SIZE, adapt, load_raster, rows
from tests.support.vector_files import write

SHIFT = 4
"""The map lies this many metres north of the truth."""


def along(y):
    return shapely.LineString([(EAST + 30, NORTH + y), (EAST + 290, NORTH + y)])


def mapped(y):
    return curve(f"{EAST + 30} {NORTH + y + SHIFT} {EAST + 290} {NORTH + y + SHIFT}")


@pytest.fixture
def load(tx, tmp_path):
    def load(*items, **scene):
        bounds = (EAST, NORTH + SIZE - 120, EAST + SIZE, NORTH + SIZE)
        load_raster(tx, "dtm", render(**scene, bounds=bounds, cell=1, relief=1).rasters["dtm"])
        tx.execute("SELECT snakes.add_survey('synthetic', 'dtm')")
        load_delivery(tx, read_delivery([nas(tmp_path / "a.xml", *items)]), "atkis", None, replace=True)

    return load


def outcome(db, table, kind, name):
    """How far north an object ends up, and its flags."""
    run = adapt(db, f"kind => '{kind}', dry_run => true", f"atkis.{table}").run_id
    query = "SELECT ST_Y(ST_Centroid(new_geom)), flags FROM snakes.changes WHERE run_id = %s AND feature_key = %s"
    [(y, flags)] = rows(db, query, run, oid(name))
    return y - NORTH, flags


def test_a_median_follows_its_carriageways_and_is_not_pulled_onto_one(tx, load):
    load(
        item("Strasse", "g", fahrbahntrennung=2000),
        item("Strassenachse", "m", mapped(260), group="g"),
        item("Fahrbahnachse", "n", mapped(267), group="g"),
        item("Fahrbahnachse", "s", mapped(253), group="g"),
        roads=[Road(along(267), 7), Road(along(253), 7)],
    )
    assert outcome(tx, "roads", "road", "m")[0] == pytest.approx(260, abs=0.5)
    # Alone, it has nothing to follow, and nothing else keeps it off the nearer carriageway.
    tx.execute("DELETE FROM atkis.roads WHERE NOT median")
    assert outcome(tx, "roads", "road", "m")[0] == pytest.approx(260 + SHIFT)
    for change in ("median = false", "median = true, object_type = 'of another map'"):
        tx.execute(f"UPDATE atkis.roads SET {change}")
        assert outcome(tx, "roads", "road", "m")[0] == pytest.approx(267, abs=0.5)


def test_a_ditch_is_doubted_where_the_class_says_a_river(tx, load):
    load(item("Gewaesserachse", "s", mapped(260), breiteDesGewaessers=12), streams=[Stream(along(260), 2)])
    assert "width_mismatch" in outcome(tx, "streams", "stream", "s")[1]
    for change in ("width = 2", "width = NULL, width_class = 3"):
        tx.execute(f"UPDATE atkis.streams SET {change}")
        y, flags = outcome(tx, "streams", "stream", "s")
        assert y == pytest.approx(260, abs=0.5)
        assert "width_mismatch" not in flags


def test_a_road_in_a_tunnel_is_not_pulled_onto_the_road_above(tx, load):
    load(
        item("Fahrwegachse", "w", mapped(260), below=["t"]),
        item("BauwerkImVerkehrsbereich", "t", mapped(260), bauwerksfunktion=1870),
        roads=[Road(along(260))],
    )
    assert outcome(tx, "roads", "road", "w")[0] == pytest.approx(260 + SHIFT)
    tx.execute("UPDATE atkis.roads SET underground = false")
    assert outcome(tx, "roads", "road", "w")[0] == pytest.approx(260, abs=0.5)


@pytest.mark.parametrize("beside", ["nothing", "structures", "links"])
def test_a_shape_file_says_the_same_without_load_atkis(tx, tmp_path, beside):
    def layer(name, ids, **columns):
        lines = [along(10 * ord(key) - 800).wkt for key in ids]
        write(tmp_path / f"{name}.shp", lines, {"OBJID": [*map(oid, ids)], **columns}, geometry_type="LineString")

    types, none = ["42003", "42003", "42008", "53003"], -9998.0
    layer("ver01_l", "abcd", OBJART=types, HDU_X=[0, 0, 1, 1], BRF=[5.5, *[none] * 3], FTR=[None, "2000", None, None])
    layer("gew01_l", "ef", OBJART=["44004"] * 2, HDU_X=[0, 1], BRG=[12, -9998])
    if beside != "nothing":
        lines = [along(10 * ord("c" if beside == "structures" else "g") - 800).wkt]
        columns = {"OBJID": [oid("t")], "OBJART": ["53001"], "BWF": ["1870"]}
        write(tmp_path / "ver06_l.shp", lines, columns, geometry_type="LineString")
    if beside == "links":
        links = pa.table({"OBJID_1": [oid("c")], "OBJID_2": [oid("t")]})
        pyogrio.write_arrow(links, tmp_path / "hdu01_b.dbf", driver="ESRI Shapefile")
    load_delivery(tx, read_delivery([tmp_path]), "atkis", None)

    def as_a_run_sees(table, kind):
        [(columns,)] = rows(
            tx,
            """SELECT concat_ws(', ', snakes._width_sql(l, NULL, k), snakes._class_sql(l), snakes._median_sql(l),
                                snakes._structure_sql(l, 'underground', k), snakes._structure_sql(l, 'on_bridge', k))
               FROM snakes._operated_layer(%s) l, concat(%s::text) k""",
            table,
            kind,
        )
        return rows(tx, f"SELECT {columns} FROM {table} t ORDER BY ST_YMin(geom)")

    for name, kind in ("ver01_l", "road"), ("gew01_l", "stream"):
        load_features(tx, read_features(tmp_path / f"{name}.shp", None, None, None, kind), name, None, None, False)
        assert as_a_run_sees(name, kind) == as_a_run_sees(f"atkis.{kind}s", kind)
    is_tunnel = beside != "nothing"
    assert as_a_run_sees("ver01_l", "road") == [
        (5.5, None, False, False, False),
        (None, None, True, False, False),
        (None, "track", False, is_tunnel, not is_tunnel),
        (None, "path", False, False, True),
    ]
    assert as_a_run_sees("gew01_l", "stream") == [(9, None, False, False, False), (None, None, False, True, False)]
