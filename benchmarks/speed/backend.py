"""Timing adapt_network, and the floor, in a backend of their own. The server must run on this Linux machine."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psycopg
import shapely

from benchmarks.cases import Case

TEMPLATE_REACH = 20
"""Metres beyond the search radius that a road's template needs."""


@dataclass(frozen=True, order=True)
class Cost:
    cpu: float
    wall: float
    unhindered: float
    """Wall time without the waits for a core, but with those for locks and disks."""
    megabytes: float
    """The backend's peak resident memory so far, with the shared buffers that it has touched."""


@contextmanager
def warm_backend(url: str) -> Iterator[psycopg.Connection]:
    """One core, with the Python packages imported."""
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("SET max_parallel_workers_per_gather = 0")
        connection.execute("SELECT snakes._check_call('road', 30, '{}')")
        yield connection


def cost_of(connection: psycopg.Connection, statement: str, *arguments: object) -> Cost:
    process = Path(f"/proc/{connection.info.backend_pid}")

    def clocks() -> np.ndarray:
        running, queued, _ = map(int, (process / "schedstat").read_text().split())
        now = time.perf_counter()
        return np.array([running / 1e9, now, now - queued / 1e9])

    before = clocks()
    connection.execute(statement, arguments or None)
    cpu, wall, unhindered = (clocks() - before).tolist()
    [kilobytes] = re.findall(r"VmHWM:\s*(\d+)", (process / "status").read_text())
    return Cost(cpu, wall, unhindered, int(kilobytes) / 1024)


def fresh_layer(connection: psycopg.Connection, case: Case) -> None:
    """Make the table `adapted` hold the case's map."""
    connection.execute(f"""
        DROP TABLE IF EXISTS adapted CASCADE;
        CREATE TABLE adapted (id bigint PRIMARY KEY, geom geometry(LineString, {case.srid}))""")
    with connection.cursor().copy("COPY adapted FROM STDIN") as copy:
        for row in enumerate(shapely.to_wkb(shapely.set_srid(case.mapped, case.srid), hex=True, include_srid=True)):
            copy.write_row(row)
    connection.execute("CREATE INDEX ON adapted USING gist (geom); ANALYZE adapted")


def adapted_lines(connection: psycopg.Connection) -> np.ndarray:
    """What the table `adapted` holds now."""
    return shapely.from_wkb([data for (data,) in connection.execute("SELECT geom FROM adapted ORDER BY id")])


def adapt(connection: psycopg.Connection, case: Case, radius: float = 30, options: str = "{}") -> Cost:
    """The whole statement, with its commit. The result stays in the table `adapted`."""
    fresh_layer(connection, case)
    statement = "SELECT adapt_network('adapted', %s, %s, search_radius => %s, options => %s)"
    return cost_of(connection, statement, case.survey, case.kind, radius, options)


def profile(connection: psycopg.Connection, case: Case, radius: float, options: str) -> str:
    """Where the backend's Python spends its CPU time. SQL that Python calls counts as `execute`."""
    connection.execute("""DO LANGUAGE plpython3u $$
        import cProfile, time
        GD["profile"] = cProfile.Profile(time.process_time)
        GD["profile"].enable()
    $$""")
    adapt(connection, case, radius, options)
    connection.execute("""CREATE OR REPLACE FUNCTION pg_temp.profile() RETURNS text LANGUAGE plpython3u AS $$
        import io, pstats
        GD["profile"].disable()
        text = io.StringIO()
        stats = pstats.Stats(GD["profile"], stream=text).strip_dirs()
        stats.sort_stats("cumulative").print_stats(70).sort_stats("tottime").print_stats(30)
        return text.getvalue()
    $$""")
    [(text,)] = connection.execute("SELECT pg_temp.profile()")
    return text


def floor(connection: psycopg.Connection, case: Case, radius: float) -> Cost:
    """Reading each tile under the corridors into numpy once, in the backend. Finding the tiles is not timed.

    Only the layers that the solver reads count.
    """
    fresh_layer(connection, case)
    queries = []
    for table in _tables_read(connection, case):
        [(tiles,)] = connection.execute(f"""
            SELECT array_agg(DISTINCT t.rid)::text
            FROM adapted m JOIN {table} t
                 ON ST_DWithin(ST_ConvexHull(t.rast), m.geom, {radius + TEMPLATE_REACH})""")
        queries.append(f"SELECT ST_AsBinary(rast) AS data FROM {table} WHERE rid = ANY ('{tiles or '{}'}')")
    reading = f"""DO LANGUAGE plpython3u $$
        import numpy
        for query in {queries!r}:
            cursor = plpy.cursor(query)
            while rows := cursor.fetch(4):
                for row in rows:
                    numpy.frombuffer(row["data"], numpy.uint8)
    $$"""
    return cost_of(connection, reading)


def _tables_read(connection: psycopg.Connection, case: Case) -> list[str]:
    """The tables of the survey whose index a trial on one line uses."""
    scans = """
        SELECT table_name, idx_scan FROM snakes.survey_layers JOIN pg_stat_xact_user_tables ON relname = table_name
        WHERE survey = %s"""
    trial = "SELECT adapt_geometry(geom, %s, %s) FROM (SELECT * FROM adapted ORDER BY id LIMIT 1) one"
    with connection.transaction(force_rollback=True):
        connection.execute("SET LOCAL enable_seqscan = off")
        before = dict(connection.execute(scans, [case.survey]).fetchall())
        connection.execute(trial, [case.survey, case.kind])
        return [table for table, count in connection.execute(scans, [case.survey]) if count > before[table]]
