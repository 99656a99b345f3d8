"""How far statuses and confidences can be trusted, beside the thesis's two detectors alone. Prints Markdown tables.

The solver's constants and flags were chosen on the seeds 1 to 6 and 100 to 103, so measure on others.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import psycopg
import shapely

from benchmarks import flag_cases
from benchmarks.flag_cases import Case
from benchmarks.speed.cases import FOLDER, load_site
from benchmarks.speed.region import store_lines
from pgsnakes._database import scratch_database
from pgsnakes._lidar import LidarInputs, load_survey
from pgsnakes._progress import console

WRONG, RIGHT = 3.0, 1.5
"""Metres."""
CONFIDENCES = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0)


@dataclass(frozen=True)
class Row:
    """One feature of one case."""

    case: Case
    errors: np.ndarray
    ok: bool
    confidence: float
    ok_by_thesis: bool
    second_shift: float


def load_scene(connection: psycopg.Connection, case: Case) -> None:
    """Make the case's scene the survey `synthetic`."""
    assert case.scene
    with tempfile.TemporaryDirectory() as folder:
        files = case.scene.write_geotiffs(Path(folder))
        for layer in case.layers:
            load_survey(connection, layer, LidarInputs(dtm=[files[layer]]))
    tables = "SELECT format('%%I.%%I', table_schema, table_name) FROM snakes.survey_layers WHERE survey = %s"
    arguments = ", ".join(f"{layer} => ({tables})::regclass" for layer in case.layers)
    connection.execute(f"SELECT snakes.add_survey('synthetic', {arguments})", case.layers)


def run(connection: psycopg.Connection, case: Case) -> Iterator[Row]:
    def adapt(dry_run: bool, **options: str) -> list[tuple]:
        call = "SELECT run_id FROM adapt_network('lines', %s, %s, dry_run => %s, options => %s)"
        [(run_id,)] = connection.execute(call, [case.survey, case.kind, dry_run, json.dumps(options)])
        return connection.execute(
            "SELECT new_geom, status = 'ok', confidence, flags && '{weak_evidence,strained}', shift"
            " FROM snakes.changes WHERE run_id = %s ORDER BY feature_key::int",
            [run_id],
        ).fetchall()

    with connection.transaction(force_rollback=True):
        if case.scene:
            load_scene(connection, case)
        [(srid,)] = connection.execute("SELECT srid FROM snakes.surveys WHERE name = %s", [case.survey])
        store_lines(connection, "lines", dict(enumerate(case.mapped)), srid)
        connection.execute("ALTER TABLE lines ADD PRIMARY KEY (id)")
        runs = adapt(True, diagnosis="thesis"), adapt(False), adapt(True)
    for truth, thesis, (geom, ok, confidence, _, _), second in zip(case.truth, *runs, strict=True):
        yield Row(case, flag_cases.errors(shapely.from_wkb(geom), truth), ok, confidence, not thesis[3], second[4])


def scores(name: str, rows: list[Row]) -> str:
    wrong = np.array([(row.errors > WRONG).sum() for row in rows])
    right = np.array([row.errors.max() <= RIGHT for row in rows])
    cells = []
    for ok in np.array([(row.ok, row.ok_by_thesis) for row in rows]).T:
        cells += [
            f"{part.sum() / whole.sum():.0%}" if whole.any() else "-"
            for part, whole in ((wrong * ~ok, wrong), (right & ok, right))
        ]
    return f"| {name} | {wrong.sum() / 1000:.1f} | {right.sum()} | " + " | ".join(cells) + " |"


def report(rows: list[Row]) -> None:
    print("| Cases | Wrong, km | Right features | Wrong caught | Right passed | Thesis: caught | Passed |")
    print("|---" * 7 + "|")
    print(scores("**all**", rows))
    for field in ("group", "survey"):
        for name in dict.fromkeys(getattr(row.case, field) for row in rows):
            print(scores(name, [row for row in rows if getattr(row.case, field) == name]))
    print("\n| `qa_confidence` | Features | Median RMS, m | Length over 3 m wrong |\n|---|---|---|---|")
    for low, high in pairwise(CONFIDENCES):
        errors = [row.errors for row in rows if low <= min(row.confidence, 0.999) < high]
        median = np.median([np.sqrt(np.mean(each**2)) for each in errors])
        print(f"| {low}-{high} | {len(errors)} | {median:.2f} | {(np.concatenate(errors) > WRONG).mean():.1%} |")
    again = np.array([row.second_shift for row in rows if row.case.group.startswith("shifted")])
    print(f"\nA second run leaves {np.mean(again == 0):.0%} as they are, moves {np.mean(again > 1):.1%} by over 1 m,")
    print(f"and none by more than {again.max():.1f} m.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.flags", description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(7, 13)))
    seeds, rows = parser.parse_args().seeds, list[Row]()
    console.quiet = True
    with scratch_database() as connection:
        for site in flag_cases.SITES:
            load_site(connection, site)
        for seed in seeds:
            for case in chain(flag_cases.real_cases(FOLDER, seed), flag_cases.synthetic_cases(seed)):
                rows += run(connection, case)
    report(rows)


if __name__ == "__main__":
    main()
