"""Time and size of the report of a large run.

The history is made up: lines of 20 vertices over 63 by 63 km, a tenth of them flagged. The worst places lie on a
synthetic village's lidar, so that each picture has relief to read. Times are CPU seconds, the backend's from /proc.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import psycopg

from pgsnakes import Database
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._postgres.connection import scratch_database
from pgsnakes._synthetic.scene import SRID
from pgsnakes._synthetic.village import ORIGIN, village
from pgsnakes._tables.lidar.load import load_survey

HISTORY = """
    WITH lines AS (
        SELECT n, n <= 100 AS worst, mod(n, 10) = 0 OR n <= 100 AS flagged, ST_Translate(
            ST_Segmentize(ST_MakeLine(ST_Point(0, 0), ST_Point(90, 120)), 8),
            %(x)s + CASE WHEN n <= 100 THEN mod(n, 10) * 38 ELSE n / 316 * 200 END,
            %(y)s + CASE WHEN n <= 100 THEN n / 10 * 27 ELSE mod(n, 316) * 200 END) AS geom
        FROM generate_series(1, %(features)s) n
    ), changes AS (
        INSERT INTO snakes.changes (run_id, feature_key, moved, old_geom, new_geom, status, confidence, shift)
        SELECT %(run)s, n, true, ST_SetSRID(geom, %(srid)s), ST_SetSRID(ST_Translate(geom, 5, -4), %(srid)s),
               CASE WHEN flagged THEN 'review' ELSE 'ok' END, CASE WHEN worst THEN 0.1 ELSE 0.8 END,
               6 * (random() + random())
        FROM lines RETURNING *
    )
    INSERT INTO snakes.flags (run_id, feature_key, code, geom)
    SELECT run_id, feature_key, 'seam', ST_LineSubstring(new_geom, 0.4, 0.6) FROM changes WHERE status = 'review'
"""


def made_up_run(connection: psycopg.Connection, folder: Path, features: int) -> int:
    files = village().write(folder)
    load_survey(connection, "village", LidarInputs(dtm=[files["dtm"]], intensity=[files["intensity"]]))
    connection.execute(f"CREATE TABLE roads (id integer PRIMARY KEY, geom geometry(LineString, {SRID}))")
    run = Database(connection).adapt_network("roads").run_id
    x, y = ORIGIN.tolist()
    connection.execute(HISTORY, {"run": run, "features": features, "srid": SRID, "x": x, "y": y})
    connection.execute("UPDATE snakes.runs SET features = %s, moved = %s", [features, features])
    return run


def backend_seconds(connection: psycopg.Connection) -> float:
    fields = Path(f"/proc/{connection.info.backend_pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--features", type=int, default=100_000)
    parser.add_argument("--output", type=Path, help="where to keep the page")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, scratch_database() as connection:
        run = made_up_run(connection, Path(folder), arguments.features)
        # An ordinary reader, for whom the policies on the history are checked.
        connection.execute("SET ROLE pg_read_all_data; SET max_parallel_workers_per_gather = 0")
        output = arguments.output or Path(folder, "report.html")
        client, server = time.process_time(), backend_seconds(connection)
        Database(connection).write_report(run, output)
        client, server = time.process_time() - client, backend_seconds(connection) - server
        print(f"{arguments.features} features: client {client:.1f} s, server {server:.1f} s")
        print(f"The page has {output.stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
