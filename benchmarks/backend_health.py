"""How long a backend is deaf to a cancel during large runs, and whether many runs make it grow. Prints Markdown.

A backend answers pg_log_backend_memory_contexts where it would answer a cancel, and then goes on. So asking again and
again, and watching the server's log, finds the longest wait in all phases of a run. Times are the backend's CPU time.
"""

import argparse
import contextlib
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import psycopg

from benchmarks.speed import backend, land, release
from benchmarks.speed.bench import bench
from benchmarks.speed.features import Feature

STATEMENTS = {
    "adapt_network": "SELECT adapt_network('roads')",
    "rubber_sheet": "SELECT rubber_sheet('parcels', max(run_id)) FROM snakes.runs",
    "compare": "SELECT snakes.compare('roads', 'parcels')",
    "reject": "SELECT snakes.reject('roads', ARRAY(SELECT id FROM roads WHERE id % 2 = 0))",
    "revert_run": """
        SELECT snakes.revert_run(run_id) FROM snakes.runs
        WHERE operation IN ('adapt_network', 'reject') ORDER BY run_id DESC""",
    "streams": "SELECT adapt_network('streams', kind => 'stream')",
    "adapt_rivers": "SELECT adapt_rivers('rivers')",
    "thesis method": """
        SELECT adapt_network('roads', options => '{"method": "thesis", "max_iterations": 20}')""",
    "build_topology": "SELECT snakes.build_topology('roads')",
    "measure_roads": "SELECT measure_roads('roads')",
    "assess_roads": "SELECT assess_roads('roads')",
    "find_missing": "SELECT find_missing('roads')",
    "find_bridges": "SELECT snakes.find_bridges('roads')",
}
PAUSE = 0.05


def cpu_seconds(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def longest_wait(url: str, log: Path, statement: str) -> tuple[float, float, float]:
    """The longest wait for an answer, when it began, and how long the whole statement took."""
    with (
        backend.warm_backend(url) as worker,
        psycopg.connect(url, autocommit=True) as asker,
        ThreadPoolExecutor() as pool,
    ):
        pid = worker.info.backend_pid
        start, waits = cpu_seconds(pid), [(0.0, 0.0)]
        running = pool.submit(worker.execute, statement)
        while not running.done():
            size, asked = log.stat().st_size, cpu_seconds(pid)
            asker.execute("SELECT pg_log_backend_memory_contexts(%s)", [pid])
            while log.stat().st_size == size and not running.done():
                time.sleep(PAUSE / 5)
            waits.append((cpu_seconds(pid) - asked, asked - start))
            time.sleep(PAUSE)
        running.result()
        return *max(waits), cpu_seconds(pid) - start


def growth(url: str, runs: int) -> list[float]:
    """Megabytes of the backend's own memory after each run on a few features, with a revert and a refusal."""
    sizes = []
    with backend.warm_backend(url) as connection:
        status = Path(f"/proc/{connection.info.backend_pid}/status")
        for _ in range(runs):
            connection.execute("SELECT snakes.revert_run(run_id) FROM adapt_network('roads', ids => '{1,2,3}')")
            with contextlib.suppress(psycopg.errors.InvalidParameterValue):
                connection.execute("SELECT adapt_network('roads', search_radius => -1)")
            sizes.append(int(re.findall(r"RssAnon:\s*(\d+)", status.read_text())[0]) / 1024)
    return sizes


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.backend_health", description=__doc__)
    parser.add_argument("--pieces", type=int, default=10, help="the size of the land, in 0.59 km²")
    parser.add_argument("--runs", type=int, default=100, help="in one session")
    parser.add_argument("--statements", nargs="*", choices=STATEMENTS, default=STATEMENTS)
    arguments, version = parser.parse_args(), release.current()
    with (
        TemporaryDirectory() as folder,
        bench(version, land.synthetic(arguments.pieces, 1, Path(folder))) as loaded,
        psycopg.connect(url := loaded.url, autocommit=True) as connection,
    ):
        loaded.prepare(connection, Feature("all", "SQL", "", ("roads", "streams", "rivers", "parcels")))
        print("| Statement | Takes, s | Longest wait, s | After, s |\n|---|---|---|---|")
        for name in arguments.statements:
            wait, at, total = longest_wait(url, version.server.folder / "server.log", STATEMENTS[name])
            print(f"| {name} | {total:.1f} | {wait:.2f} | {at:.1f} |", flush=True)
        sizes = growth(url, arguments.runs)
        for run in sorted({1, 10, 100, len(sizes)} & set(range(1, len(sizes) + 1))):
            print(f"\nAfter run {run} the backend has {sizes[run - 1]:.1f} MB of its own.", end="")
        print()


if __name__ == "__main__":
    main()
