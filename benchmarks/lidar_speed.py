"""Speed and memory of load-lidar beside plain decoding with laspy.

Times are CPU seconds, the best of three. The loader's include its PostgreSQL backend's, which is read from /proc.
"""

import argparse
import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import laspy
import numpy as np

from pgsnakes._common.progress import console
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._postgres.connection import scratch_database
from pgsnakes._tables.lidar.load import load_survey


def measure(folder: Path, crs: str, repeats: int) -> str:
    """One row of the table."""
    console.quiet = True
    files = sorted(folder.glob("*.laz"))
    points = sum(laspy.open(file).header.point_count for file in files)
    with scratch_database() as connection:

        def seconds(work: Callable[[], object]) -> float:
            def clock() -> float:
                fields = Path(f"/proc/{connection.info.backend_pid}/stat").read_text().rpartition(")")[2].split()
                return time.process_time() + (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

            start = clock()
            work()
            return clock() - start

        def decode() -> None:
            for file in files:
                laspy.read(file)

        def load() -> None:
            load_survey(connection, "benchmark", LidarInputs(points=files, crs=crs), "replace")

        floor, ours = np.min([(seconds(decode), seconds(load)) for _ in range(repeats)], axis=0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    rates = f"{points / floor / 1e6:.2f} | {points / ours / 1e6:.2f}"
    return f"{points / 1e6:.1f} | {rates} | {ours / floor:.1f} | {megabytes:.0f} MB"


def repeat_lozere(sites: Path, folder: Path, side: int, ground_only: bool = False) -> Path:
    """The real tile, laid side by side."""
    folder.mkdir()
    las = laspy.read(sites / "lozere" / "points.laz")
    if ground_only:
        las.points = las.points[las.classification == 2]
    x, y = np.array(las.x), np.array(las.y)
    for row, column in np.ndindex(side, side):
        las.x, las.y = x + 200 * column, y + 200 * row
        las.write(folder / f"{row}_{column}.laz")
    return folder


def without_buildings(sites: Path, folder: Path) -> Path:
    """Delft as many agencies would deliver it, so that its buildings must be detected."""
    folder.mkdir()
    for file in (sites / "delft").glob("*.laz"):
        las = laspy.read(file)
        las.classification[las.classification == 6] = 1
        las.write(folder / file.name)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", type=Path, help="the folder of real sites")
    parser.add_argument("--sides", type=int, nargs="*", default=[8], help="tiles along each repeated cloud")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    sites = arguments.sites
    print("| Cloud | M points | laspy, M/s | load-lidar, M/s | Ratio | Peak memory |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        clouds = {"Delft": (sites / "delft", "EPSG:28992"), "Lozère": (sites / "lozere", "EPSG:2154")}
        clouds["Delft without class 6"] = without_buildings(sites, Path(scratch, "roofless")), "EPSG:28992"
        for side in arguments.sides:
            clouds[f"Lozère, {side**2} times"] = repeat_lozere(sites, Path(scratch, str(side)), side), "EPSG:2154"
        clouds["Lozère's ground only, 16 times"] = repeat_lozere(sites, Path(scratch, "ground"), 4, True), "EPSG:2154"
        for name, (folder, crs) in clouds.items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:  # so that the peak is its own
                print(f"| {name} | {fresh.submit(measure, folder, crs, arguments.repeats).result()} |", flush=True)


if __name__ == "__main__":
    main()
