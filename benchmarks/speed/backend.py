"""Timing statements in a backend of their own. The server must run on this Linux machine."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psycopg
import shapely

from benchmarks.cases import Case


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float
    """The peak resident memory so far. A backend's includes the shared buffers that it has touched."""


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
        return np.array([int((process / "schedstat").read_text().split()[0]) / 1e9, time.perf_counter()])

    before = clocks()
    connection.execute(statement, arguments or None)
    cpu, wall = (clocks() - before).tolist()
    [kilobytes] = re.findall(r"VmHWM:\s*(\d+)", (process / "status").read_text())
    return Cost(cpu, wall, int(kilobytes) / 1024)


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


def adapt(connection: psycopg.Connection, case: Case) -> Cost:
    """The whole statement, with its commit. The result stays in the table `adapted`."""
    fresh_layer(connection, case)
    return cost_of(connection, "SELECT adapt_network('adapted', %s, %s)", case.survey, case.kind)


def profile(connection: psycopg.Connection, statement: str) -> str:
    """The SQL functions that take the longest on the clock, and where the backend's Python spends its CPU time."""
    with connection.transaction():
        connection.execute("""SET LOCAL track_functions = 'all'; DO LANGUAGE plpython3u $$
            import cProfile, time
            GD["profile"] = cProfile.Profile(time.process_time)
            GD["profile"].enable()
        $$""")
        connection.execute(statement)
        [(functions,)] = connection.execute("""
            SELECT string_agg(format('%7s %7s %8s  %s', round(total_time), round(self_time), calls, funcname), E'\\n')
            FROM (SELECT * FROM pg_stat_xact_user_functions ORDER BY total_time DESC LIMIT 30) f""")
    connection.execute("""CREATE OR REPLACE FUNCTION pg_temp.profile() RETURNS text LANGUAGE plpython3u AS $$
        import io, pstats
        GD["profile"].disable()
        text = io.StringIO()
        stats = pstats.Stats(GD["profile"], stream=text).strip_dirs()
        stats.sort_stats("cumulative").print_stats(50).sort_stats("tottime").print_stats(20)
        return text.getvalue()
    $$""")
    [(python,)] = connection.execute("SELECT pg_temp.profile()")
    return f"\n     ms own, ms    calls\n{functions}\n{python}"
