"""What cutting a run into blocks gains and costs: the speed of two workers, and the distance from a single block."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psycopg

from benchmarks.cases import Case
from benchmarks.speed.backend import Cost, adapt, cost_of, fresh_layer, warm_backend

COLUMNS = "Case | km | Two workers, wall | Without waits for a core | Blocks | From one block: RMS, m | Largest, m"

_DISTANCE = """
    SELECT sqrt(avg(d ^ 2)), max(d)
    FROM adapted a JOIN single s USING (id),
         ST_DumpPoints(ST_LineInterpolatePoints(a.geom, 1 / ceil(ST_Length(a.geom)))) p,
         ST_Distance(p.geom, s.geom) d"""

_START = """
    SELECT snakes.start_job('adapt_network', 'adapted', jsonb_build_object(
        'survey', %s::text, 'kind', %s::text, 'search_radius', %s::float8, 'dry_run', {dry_run}, 'options', %s::jsonb))
"""


def job(url: str, case: Case, workers: int, radius: float, options: str) -> tuple[float, float]:
    """Seconds for the plan, the slowest worker and the finish: as they passed, and without the waits for a core."""
    with ExitStack() as stack:
        first, *_ = backends = [stack.enter_context(warm_backend(url)) for _ in range(workers)]
        fresh_layer(first, case)
        start = _START.format(dry_run="false")
        plan = cost_of(first, start, case.survey, case.kind, radius, options)
        [(run,)] = first.execute("SELECT run_id FROM snakes.jobs")

        def work(backend: psycopg.Connection) -> Cost:
            return cost_of(backend, f"DO $$ BEGIN WHILE snakes._solve_next_block({run}) LOOP COMMIT; END LOOP; END $$")

        with ThreadPoolExecutor(workers) as threads:
            solving = list(threads.map(work, backends))
        finish = cost_of(first, f"CALL snakes.resume_job({run})")
    return (
        plan.wall + max(cost.wall for cost in solving) + finish.wall,
        plan.unhindered + max(cost.unhindered for cost in solving) + finish.unhindered,
    )


def block_count(connection: psycopg.Connection, case: Case, radius: float, options: str) -> int:
    with connection.transaction(force_rollback=True):
        fresh_layer(connection, case)
        plan = _START.format(dry_run="true")
        connection.execute(plan, [case.survey, case.kind, radius, options])
        [(blocks,)] = connection.execute("SELECT blocks FROM snakes.jobs")
    return blocks


def row(url: str, case: Case, radius: float, options: str) -> str:
    """The distance is left out where one block would take too much memory."""
    one, two = (job(url, case, workers, radius, options) for workers in (1, 2))
    with warm_backend(url) as connection:
        blocks, distance = block_count(connection, case, radius, options), " | "
        whole = json.dumps({**json.loads(options), "block_size": 20_000})
        if block_count(connection, case, radius, whole) == 1:
            connection.execute("DROP TABLE IF EXISTS single; CREATE TABLE single AS TABLE adapted")
            adapt(connection, case, radius, whole)
            [(rms, largest)] = connection.execute(_DISTANCE)
            distance = f"{rms:.3f} | {largest:.2f}"
    return f"| {case.name} | {case.km:.1f} | {one[0] / two[0]:.2f} | {one[1] / two[1]:.2f} | {blocks} | {distance} |"
