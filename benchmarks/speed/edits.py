"""One edit of a watched layer, from the statement to its commit: `python -m benchmarks.speed.edits`.

Each layer is adapted and watched. Then a sample of its lines is redrawn, one at a time, as roughly as by hand: the
junctions stay, and the rest lies some metres to the side. After each edit the layer is put back.
"""

import argparse

import numpy as np
import psycopg
import shapely

from benchmarks import cases
from benchmarks.cases import Case, heading
from benchmarks.speed import backend
from benchmarks.speed.tables import KNOWN, available, load_case
from pgsnakes._common.progress import console
from pgsnakes._postgres.server.private import PrivateServer

COLUMNS = (
    "Case | Edits | Median length, m | Median CPU, s | Most CPU, s | Median wall, s | As drawn, m | Adapted, m"
    " | Largest move of another line, m"
)
ASIDE = 4.0
"""Metres by which a redrawn line is off,"""
RAMP = 20.0
"""at this distance from a junction and beyond."""


def redrawn(line: shapely.LineString, others: shapely.Geometry) -> shapely.LineString:
    xy = shapely.get_coordinates(shapely.segmentize(line, RAMP))
    points = shapely.points(xy)
    junctions = shapely.multipoints(points[shapely.dwithin(points, others, 0.5)])
    weight = np.minimum(np.nan_to_num(shapely.distance(points, junctions), nan=RAMP) / RAMP, 1)
    chord = xy[len(xy) // 2] - xy[0]
    return shapely.LineString(xy + weight[:, None] * ASIDE * np.array([-chord[1], chord[0]]) / np.hypot(*chord))


def rms(line: shapely.Geometry, reference: shapely.Geometry) -> float:
    places = shapely.line_interpolate_point(reference, np.linspace(0, 1, 50), normalized=True)
    return float(np.sqrt(np.mean(shapely.distance(places, line) ** 2)))


def edit(connection: psycopg.Connection, key: int) -> tuple[float, ...]:
    """The length of a line, the CPU and wall time of its edit, its errors before and after, and the others' move."""
    near = "SELECT geom FROM {} WHERE geom && (SELECT geom FROM kept WHERE id = %(k)s) ORDER BY id <> %(k)s, id"

    def lines(table: str) -> np.ndarray:
        return shapely.from_wkb([data for (data,) in connection.execute(near.format(table), {"k": key})])

    line, *others = lines("kept")
    drawn = redrawn(line, shapely.geometrycollections(others))
    statement = "UPDATE adapted SET geom = ST_GeomFromWKB(%s, ST_SRID(geom)) WHERE id = %s"
    connection.execute("SET pgsnakes.writing = ''")
    cost = backend.cost_of(connection, statement, drawn.wkb, key)
    assert not connection.execute("TABLE snakes.queue").fetchall(), "the edit was not adapted"
    [(moved,)] = connection.execute(
        """SELECT coalesce(max(ST_HausdorffDistance(a.geom, k.geom)), 0) FROM adapted a JOIN kept k USING (id)
           WHERE a.qa_run_id > k.qa_run_id AND id <> %s""",
        [key],
    )
    result = lines("adapted")[0]
    connection.execute("""
        SET pgsnakes.writing = 'benchmark';
        UPDATE adapted a SET geom = k.geom, qa_status = k.qa_status, qa_run_id = k.qa_run_id
        FROM kept k WHERE a.id = k.id AND a.qa_run_id > k.qa_run_id""")
    return line.length, cost.cpu, cost.wall, rms(drawn, line), rms(result, line), moved


def measure(url: str, case: Case, count: int) -> str:
    with backend.warm_backend(url) as connection:
        backend.adapt(connection, case, 30, "{}")
        connection.execute("SELECT snakes.watch('adapted', %s)", [case.survey])
        connection.execute("DROP TABLE IF EXISTS kept; CREATE TABLE kept AS TABLE adapted")
        sample = """SELECT id FROM kept WHERE qa_status IN ('ok', 'review') AND ST_Length(geom) > 50
                    ORDER BY qa_status, md5(id::text) LIMIT %s"""
        keys = [key for (key,) in connection.execute(sample, [count])]
        edit(connection, keys[0])
        length, cpu, wall, drawn, adapted, moved = np.array([edit(connection, key) for key in keys]).T
    return (
        f"| {case.name} | {len(keys)} | {np.median(length):.0f} | {np.median(cpu):.2f} | {cpu.max():.2f}"
        f" | {np.median(wall):.2f} | {np.median(drawn):.2f} | {np.median(adapted):.2f} | {moved.max():.2f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.edits", description=__doc__)
    cases.sites_argument(parser, required=False)
    parser.add_argument("--cases", nargs="+", choices=KNOWN, default=KNOWN)
    parser.add_argument("--km", type=float, default=30, help="of road in a synthetic region")
    parser.add_argument("--edits", type=int, default=12)
    arguments = parser.parse_args()
    console.quiet = True
    print(heading(COLUMNS))
    with PrivateServer().scratch() as url, psycopg.connect(url, autocommit=True) as connection:
        for name in available(arguments.cases, arguments.sites):
            print(measure(url, load_case(connection, name, arguments.sites, arguments.km), arguments.edits), flush=True)


if __name__ == "__main__":
    main()
