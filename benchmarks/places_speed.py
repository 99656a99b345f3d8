"""The time to fetch and to decide a place, on synthetic layers in which every feature is flagged.

python benchmarks/places_speed.py
"""

import statistics
import time

import psycopg

from pgsnakes._postgres.connection import scratch_database

SIZES = (100, 100_000)
REPEATS = 25
_LAYER = """
    CREATE TABLE roads (id integer PRIMARY KEY, geom geometry(LineString, 25832));
    INSERT INTO roads
    SELECT n, ST_Translate('SRID=25832;LINESTRING(0 0, 90 20)'::geometry, n / 300 * 200, mod(n, 300) * 200)
    FROM generate_series(1, {features}) n;
    CREATE INDEX ON roads USING gist (geom);
    SELECT snakes.create_qa_views('roads');
    CREATE TABLE run AS SELECT snakes._begin_run('adapt_network', snakes._operated_layer('roads')) AS r;
    INSERT INTO snakes._staged (run_id, feature, feature_key, old_geom, geom, status, confidence, flags)
    SELECT (r).run_id, id, id, geom, moved, 'review', mod(id, 97) / 97.0,
           jsonb_build_array(snakes._staged_flag('ambiguous', NULL, ST_LineSubstring(moved, 0.3, 0.6)))
    FROM roads, run, ST_Translate(geom, 0, 3) moved;
    SELECT snakes._write_changes(r, snakes._operated_layer('roads')) FROM run
"""
_CALLS = {
    "next_place": "SELECT snakes.next_place('roads')",
    "first row of the view": "SELECT * FROM roads_qa_places LIMIT 1",
    "all that the panel shows": "SELECT snakes._show_place('roads', snakes.next_place('roads'))",
    "accept_place": "SELECT snakes.accept_place(snakes.next_place('roads'))",
    "reject_place": "SELECT snakes.reject_place(snakes.next_place('roads'))",
}


def milliseconds(connection: psycopg.Connection, statement: str) -> float:
    start = time.perf_counter()
    connection.execute(statement, prepare=False)
    return 1000 * (time.perf_counter() - start)


def main() -> None:
    for features in SIZES:
        with scratch_database() as connection:
            connection.execute(_LAYER.format(features=features))
            listing = milliseconds(connection, "SELECT snakes._end_run(r, 0) FROM run")
            print(f"{features:,} features. Ending the run, which lists the places: {listing:.0f} ms")
            for name, statement in _CALLS.items():
                print(
                    f"  {name}: {statistics.median(milliseconds(connection, statement) for _ in range(REPEATS)):.1f} ms"
                )


if __name__ == "__main__":
    main()
