"""How many correct and how many wrong roads assess_roads accepts on the real sites. It uses the private server."""

import argparse
from collections import defaultdict

import numpy as np
import psycopg
import shapely

from benchmarks.assessment_cases import cases, true_roads
from benchmarks.cases import sites_argument
from benchmarks.road_measures import loaded
from pgsnakes._common.progress import console

LIDAR = {
    "delft": ("--points", "{site}/points_1.laz", "--points", "{site}/points_2.laz", "--lidar-crs", "EPSG:28992"),
    "lozere": ("--points", "{site}/points.laz"),
    "quebec": ("--dtm", "{site}/dtm.tif"),
}
FIRST_SEED = 2000
"""The constants were chosen on lower seeds."""


def accepted(db: psycopg.Connection, lines: np.ndarray, combination: str) -> np.ndarray:
    with db.transaction(force_rollback=True):
        db.execute(
            """CREATE TABLE trial AS
               SELECT id, ST_SetSRID(line::geometry, srid) AS geom
               FROM unnest(%s::text[]) WITH ORDINALITY t (line, id), snakes.surveys""",
            [shapely.to_wkb(lines, hex=True).tolist()],
        )
        db.execute("ALTER TABLE trial ADD PRIMARY KEY (id)")
        db.execute("SELECT assess_roads('trial', combination => %s)", [combination])
        return np.array(db.execute("SELECT qa_verdict = 'accept' FROM trial ORDER BY id").fetchall())[:, 0]


def share(counts: np.ndarray) -> str:
    return f"{100 * counts[0] / counts[1]:.1f} % of {counts[1]:.0f}" if counts[1] else ""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.road_assessment", description=__doc__)
    sites_argument(parser)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--combination", default="dempster")
    arguments = parser.parse_args()
    console.quiet = True
    # For each column: accepted and all.
    by_site, by_group = defaultdict(lambda: np.zeros((4, 2))), defaultdict(lambda: np.zeros(2))
    for number, (site, lidar) in enumerate(LIDAR.items()):
        truth, folder = true_roads(arguments.sites, site), arguments.sites / site
        with loaded(folder / "roads.gpkg", *(part.format(site=folder) for part in lidar)) as db:
            mapped = db.execute("SELECT accepted, features FROM assess_roads('roads')").fetchall()[0]
            print(f"{site} as mapped: {mapped[0]} of {mapped[1]} accepted")
            for seed in range(FIRST_SEED, FIRST_SEED + arguments.seeds):
                for case in cases(truth, np.random.default_rng([seed, number])):
                    clean, is_clean = case.correct & (case.group == "correct"), case.group == "correct"
                    weights = np.array(
                        [clean, clean * shapely.length(case.lines), case.correct & (not is_clean), case.wrong]
                    )
                    counts = np.column_stack(
                        [weights @ accepted(db, case.lines, arguments.combination), weights.sum(axis=1)]
                    )
                    by_site[site] += counts
                    by_site["all"] += counts
                    by_group[case.group] += counts[3]
    print("\n| Accepted | Correct roads | Their metres | Correct roads among wrong ones | Wrong roads |")
    print("|---" * 5 + "|")
    for site in (*LIDAR, "all"):
        print(f"| {site} | {' | '.join(map(share, by_site[site]))} |")
    print("\n| Error | Wrong roads accepted |\n|---|---|")
    for group, counts in by_group.items():
        if counts[1]:
            print(f"| {group} | {share(counts)} |")


if __name__ == "__main__":
    main()
