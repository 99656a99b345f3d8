"""A synthetic map of roads, a brook, a lake and all that lies on them, and what must hold of it after every write."""

from functools import cache

import numpy as np
import shapely
from psycopg.rows import namedtuple_row

from pgsnakes._synthetic.objects import Stream
from pgsnakes._synthetic.river import distance_inland
from pgsnakes._synthetic.scene import render
from tests.support.terrain import EAST, NORTH, SIZE, SRID, geometries, load_raster, rows

LINES = ("roads", "brooks", "lakes")
FOLLOWERS = ("fields", "woods", "houses", "posts", "nodes")
LAYERS = (
    "roads => '{roads}', streams => '{brooks}', rivers => '{lakes}', followers => '{fields,woods,houses,posts,nodes}'"
)
BORDERS = (("roads", 11), ("brooks", 2))
"""How many lines of each table are borders, apart from the last part of the brook."""


def placed(shape):
    return shapely.transform(shape, lambda xy: np.add(xy, (EAST, NORTH)))


def wavy(start, end, sway=4.0):
    share = np.linspace(0, 1, 9)[:, None]
    step = np.subtract(end, start)
    return start + share * step + sway * np.sin(2 * np.pi * share).round(12) * step[::-1] * (-1, 1) / np.hypot(*step)


@cache
def truth():
    """The brook passes one road at a vertex of both and one between vertices, and ends on the lake."""
    west, east, culvert = (50, 90), (270, 90), (150, 90)
    ways = [
        *(wavy(a, b) for a, b in [((15, 90), west), (west, culvert), (culvert, east), (east, (305, 90))]),
        *(wavy(a, b) for a, b in [((50, 15), west), (west, (50, 180)), ((270, 15), east), (east, (270, 180))]),
        *(wavy(a, b) for a, b in [((50, 180), (270, 180)), ((50, 180), (50, 305)), ((270, 180), (270, 305))]),
    ]
    lake = shapely.Point(165, 262).buffer(32, quad_segs=5)
    mouth = min(lake.exterior.coords, key=lambda xy: xy[1])
    brook = [wavy((140, 15), culvert), wavy(culvert, mouth, 7)]
    return {
        "roads": placed(np.array([shapely.LineString(xy) for xy in ways])),
        "brooks": placed(np.array([shapely.LineString(xy) for xy in brook])),
        "lakes": placed(np.array([lake])),
    }


@cache
def terrain():
    true, bounds = truth(), (EAST, NORTH, EAST + SIZE, NORTH + SIZE)
    scene = render(true["roads"], streams=[Stream(line) for line in true["brooks"]], bounds=bounds, cell=1, relief=1)
    inland, height = distance_inland(true["lakes"][0], scene.grid), scene.rasters["dtm"]
    return np.minimum(height, height.min() - 0.5 + 0.5 * inland.clip(0)).astype("f4")


def misplaced(shapes):
    def move(xy):
        x, y = (xy - (EAST, NORTH)).T
        return xy + np.column_stack([5 + np.sin(y / 150), -4 + np.cos(x / 170)])

    return shapely.transform(shapes, move)


@cache
def true_houses():
    """Three that stand alone, and a row of four."""
    corners = [(70, 110), (200, 125), (90, 40), *((x, 104) for x in range(180, 220, 10))]
    return placed(np.array([shapely.box(x, y, x + 10, y + 8) for x, y in corners]))


@cache
def drawn():
    """Fields and woods are one coverage in two tables, in which not every junction is a vertex."""
    layers = {name: misplaced(shapes) for name, shapes in truth().items()}
    frame = placed(shapely.box(30, 30, 295, 296))
    fence = placed(shapely.LineString([(20, 50), (110, 52), (215, 150), (300, 140)]))
    borders = shapely.union_all(
        [frame.boundary, fence, *layers["roads"], *layers["brooks"], layers["lakes"][0].boundary]
    )
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(borders)))
    faces = faces[~shapely.within(shapely.point_on_surface(faces), layers["lakes"][0])]
    faces[::3] = shapely.simplify(faces[::3], 1e-7)
    houses = true_houses()
    moves = shapely.get_coordinates(misplaced(shapely.centroid(houses))) - shapely.get_coordinates(
        shapely.centroid(houses)
    )
    moves[3:] = moves[3]
    return layers | {
        "fields": faces[::2],
        "woods": faces[1::2],
        "houses": np.array([shapely.transform(house, move.__add__) for house, move in zip(houses, moves, strict=True)]),
        "posts": shapely.line_interpolate_point(layers["roads"], 22),
        "nodes": shapely.points(np.unique(shapely.get_coordinates(shapely.boundary(layers["roads"])), axis=0)),
    }


def load(db, table, shapes):
    db.execute(f"CREATE TABLE {table} (id serial PRIMARY KEY, geom geometry({shapes[0].geom_type}, {SRID}))")
    inserting = f"INSERT INTO {table} (geom) SELECT ST_GeomFromWKB(g, {SRID}) FROM unnest(%s::bytea[]) g"
    db.execute(inserting, [list(shapely.to_wkb(shapes))])


def load_map(db):
    load_raster(db, "dtm", terrain())
    db.execute("SELECT snakes.add_survey('synthetic', dtm => 'dtm')")
    for table, shapes in drawn().items():
        load(db, table, shapes)


def adapt_map(db, arguments="", layers=LAYERS):
    call = f"SELECT * FROM adapt_map({layers}{arguments and ', '}{arguments})"
    return db.cursor(row_factory=namedtuple_row).execute(call).fetchone()


def shapes_of(db):
    return {table: geometries(db, table) for table in (*LINES, *FOLLOWERS)}


def stored(db, tables=(*LINES, *FOLLOWERS)):
    """The bytes of every geometry."""
    return {table: rows(db, f"SELECT id, geom FROM {table} ORDER BY id") for table in tables}


def outline(shapes):
    return np.array([shape.boundary if shape.area else shape for shape in shapes])


def contacts_of(layers):
    """The features that touch, each as its table and its row."""
    names = [(table, row) for table, shapes in layers.items() for row in range(len(shapes))]
    outlines = outline(np.concatenate(list(layers.values())))
    return {(names[a], names[b]) for a, b in shapely.STRtree(outlines).query(outlines, "dwithin", 1e-3).T if a < b}


def assert_whole(db, gaps=0):
    """What touched still touches, a border along a line has left it nowhere, and the land has no overlap.

    `gaps` are the square metres of holes that were cut into it.
    """
    before, now = drawn(), shapes_of(db)
    assert contacts_of(before) - contacts_of(now) == set()
    land = np.concatenate([now["fields"], now["woods"], now["lakes"]])
    whole = shapely.union_all(land)
    assert shapely.is_valid(land).all() and whole.geom_type == "Polygon"
    assert abs(sum(shapely.Polygon(hole).area for hole in whole.interiors) - gaps) < 1e-5 + gaps / 20
    assert abs(shapely.area(land).sum() - whole.area) < 1e-5
    roads, brooks = (shapely.get_coordinates(shapely.segmentize(now[name][:count], 1)) for name, count in BORDERS)
    points = shapely.points(np.r_[roads, brooks[brooks[:, 1] < NORTH + 165]])
    assert shapely.distance(points[shapely.within(points, whole)], shapely.union_all(outline(land))).max() < 1e-6
    for old, new in zip(before["houses"], now["houses"], strict=False):
        assert np.ptp(shapely.get_coordinates(new) - shapely.get_coordinates(old), axis=0).max() < 1e-6
