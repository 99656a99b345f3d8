"""How long `pgsnakes adapt` takes from files to file, with the private server running.

    python benchmarks/adapt_speed.py ../shared/sites

It compares one road on a site's lidar with the same road on a hundred copies of that lidar laid side by side, and this
checkout with release 0.2.0. All commands take turns, so that a busy machine slows them alike.
"""

import argparse
import io
import os
import shutil
import statistics
import struct
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import laspy
import numpy as np
import pyogrio
import rasterio
import shapely
from rasterio.windows import Window

REPOSITORY = Path(__file__).resolve().parents[1]
RELEASE = "812f8f4"
PLACES = list(product(range(-4, 6), repeat=2))
"""The columns and rows of the copies. The original is at (0, 0)."""

LAS_OFFSETS, LAS_BOUNDS = 155, 179
"""Where a LAS header has the offsets of x and y, and their maxima and minima."""


@dataclass(frozen=True)
class Client:
    checkout: Path
    home: Path

    def run(self, *arguments: object) -> float:
        """Seconds on the clock."""
        path = os.pathsep.join(str(self.checkout / folder) for folder in ("adapter", "plpython"))
        environment = os.environ | {"PYTHONPATH": path, "PGSNAKES_HOME": str(self.home)}
        command = [sys.executable, "-c", "from pgsnakes._cli import main; main()", *map(str, arguments)]
        start = time.perf_counter()
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - start


@dataclass
class Case:
    name: str
    client: Client
    arguments: Sequence[object]
    baseline: "Case | None" = None
    seconds: list[float] = field(default_factory=list)
    result: shapely.Geometry | None = None


@contextmanager
def running(checkout: Path, home: Path) -> Iterator[Client]:
    client = Client(checkout, home)
    client.run("server", "start")
    try:
        yield client
    finally:
        client.run("server", "stop")


def release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=REPOSITORY, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    return folder


def grid_tiles(dtm: Path, folder: Path) -> Path:
    folder.mkdir()
    for column, row in PLACES:
        with rasterio.open(shutil.copyfile(dtm, folder / f"{column}_{row}.tif"), "r+") as tile:
            tile.transform @= rasterio.Affine.translation(column * tile.width, row * tile.height)
    return folder


def one_large_grid(dtm: Path, path: Path) -> Path:
    with rasterio.open(dtm) as source:
        cells, (height, width) = source.read(1), source.shape
        corner = source.transform @ rasterio.Affine.translation(-4 * width, -4 * height)
        layout = {"tiled": True, "blockxsize": 256, "blockysize": 256, "zlevel": 1, "transform": corner}
        profile = source.profile | layout | {"width": 10 * width, "height": 10 * height}
    with rasterio.open(path, "w", **profile) as grid:
        for row in range(10):
            grid.write(np.tile(cells, 10), 1, window=Window(0, row * height, 10 * width, height))
    return path


def cloud_tiles(cloud: Path, folder: Path) -> Path:
    """Moving a cloud takes only a change of its header."""
    folder.mkdir()
    with laspy.open(cloud) as reader:
        size = np.ceil(reader.header.maxs - reader.header.mins)[:2]
    for place in PLACES:
        content, (x, y) = bytearray(cloud.read_bytes()), size * place
        for start, shift in ((LAS_OFFSETS, (x, y)), (LAS_BOUNDS, (x, x, y, y))):
            form = f"<{len(shift)}d"
            struct.pack_into(form, content, start, *np.add(struct.unpack_from(form, content, start), shift))
        (folder / f"{place[0]}_{place[1]}.laz").write_bytes(content)
    return folder


def middle_road(roads: Path, path: Path) -> Path:
    """The road that keeps nearest to the middle of them all, so that its reach lies on the site's own lidar."""
    meta, _, wkbs, _ = pyogrio.raw.read(roads)
    lines = shapely.from_wkb(wkbs)
    nearest = shapely.hausdorff_distance(lines, shapely.box(*shapely.total_bounds(lines)).centroid).argmin()
    pyogrio.raw.write(path, wkbs[[nearest]], [], [], crs=meta["crs"], geometry_type="Unknown")
    return path


def cases(sites: Path, folder: Path, now: Client, earlier: Client) -> list[Case]:
    road, dtm, cloud = sites / "quebec/roads.gpkg", sites / "quebec/dtm.tif", sites / "amsterdam/points.laz"
    street = [middle_road(sites / "amsterdam/roads.gpkg", folder / "street.gpkg"), "--lidar-crs", "EPSG:28992"]
    released = Case("Québec, release 0.2.0", earlier, [road, "--dtm", dtm])
    grid = Case("Québec", now, released.arguments, released)
    points = Case("Amsterdam, one street on points", now, [*street, "--points", cloud])
    return [
        released,
        grid,
        Case("Québec, 100 tiles", now, [road, "--dtm", grid_tiles(dtm, folder / "tiles")], grid),
        Case("Québec, 100 times in one file", now, [road, "--dtm", one_large_grid(dtm, folder / "large.tif")], grid),
        points,
        Case("Amsterdam, 100 tiles", now, [*street, "--points", cloud_tiles(cloud, folder / "clouds")], points),
    ]


def row(case: Case) -> str:
    cells = [case.name, f"{statistics.median(case.seconds):.2f} s", "", "", ""]
    if base := case.baseline:
        cells[2:4] = base.name, f"{statistics.median(np.divide(case.seconds, base.seconds)):.2f}"
        if base.client is case.client:
            cells[4] = f"{1000 * shapely.hausdorff_distance(case.result, base.result):.1f} mm"
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sites", type=Path, help="the folder of real sites")
    parser.add_argument("--rounds", type=int, default=7, help="how often each command is timed")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)  # root's server runs under another account
        now = stack.enter_context(running(REPOSITORY, folder / "home"))
        earlier = stack.enter_context(running(release(folder / "release"), folder / "release-home"))
        all_cases, output = cases(options.sites, folder, now, earlier), folder / "adapted.gpkg"
        for round_, case in product(range(1 + options.rounds), all_cases):
            seconds = case.client.run("adapt", *case.arguments, "--output", output, "--overwrite")
            if round_:  # the first fills the caches
                case.seconds.append(seconds)
            case.result = shapely.from_wkb(pyogrio.raw.read(output, layer=0)[2][0])
    print("| Case | Median time | Compared with | Median ratio | Results differ by |", "|---" * 5 + "|", sep="\n")
    print(*map(row, all_cases), sep="\n")


if __name__ == "__main__":
    main()
