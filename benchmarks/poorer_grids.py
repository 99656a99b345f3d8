"""The real sites that come as a DTM, with that DTM made worse in ways that deliveries are. Prints a Markdown table."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import Resampling

from benchmarks.accuracy import SHARED, score

CASES = ("quebec/shift:-10,-10", "lozere/shift:-10,-10", "oostrum/shift:-10,-10", "fredericton/shift:0,-10")

Change = Callable[[np.ndarray, np.random.Generator], np.ndarray]
GRIDS: dict[str, tuple[float, Change]] = {
    "As delivered": (0, lambda z, rng: z),
    "Cells of 2 m": (2, lambda z, rng: z),
    "Heights in whole decimetres": (0, lambda z, rng: z.round(1)),
    "Noise of 5 cm": (0, lambda z, rng: z + rng.normal(0, 0.05, z.shape)),
    "A fifth of the cells empty": (0, lambda z, rng: np.where(rng.random(z.shape) < 0.2, np.nan, z)),
}
"""The least cell size in metres, and what happens to the heights."""


def rewrite(path: Path, cell: float, change: Change) -> None:
    with rasterio.open(path) as grid:
        step, crs = max(round(cell / grid.res[0]), 1), grid.crs
        rows, columns = grid.height // step, grid.width // step
        window = (0, rows * step), (0, columns * step)
        heights = grid.read(1, window=window, out_shape=(rows, columns), resampling=Resampling.average, masked=True)
        transform = grid.transform * rasterio.Affine.scale(step)
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, crs, transform, "float32", np.nan) as grid:
        grid.write(change(heights.filled(np.nan), np.random.default_rng(0)), 1)


def main() -> None:
    sites = [case.partition("/")[0] for case in CASES]
    print(f"| DTM | {' | '.join(sites)} |\n{'|---' * (len(sites) + 1)}|")
    for name, (cell, change) in GRIDS.items():
        with tempfile.TemporaryDirectory() as folder:
            for site in sites:
                shutil.copytree(SHARED / "sites" / site, Path(folder, site), copy_function=shutil.copyfile)
                Path(folder, site).chmod(0o700)
                rewrite(Path(folder, site, "dtm.tif"), cell, change)
            results = score(list(CASES), sites=Path(folder))
        print(f"| {name} | {' | '.join(results[case][1] for case in CASES)} |", flush=True)


if __name__ == "__main__":
    main()
