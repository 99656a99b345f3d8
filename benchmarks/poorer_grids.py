"""Shifted maps of real sites, on a DTM that was made worse in the ways that deliveries are. Prints their RMS errors."""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import psycopg
import rasterio
from rasterio.enums import Resampling

from benchmarks import cases
from benchmarks.speed import backend
from pgsnakes._common.progress import console
from pgsnakes._postgres.server.private import PrivateServer
from tools.fit.sites import sites as real_sites

SITES = ("quebec", "lozere", "slovenia", "suburb", "cole", "oostrum")

Change = Callable[[np.ndarray, np.random.Generator], np.ndarray]
GRIDS: dict[str, tuple[float, Change]] = {
    "As delivered": (0, lambda z, rng: z),
    "Cells of 2 m": (2, lambda z, rng: z),
    "Heights in whole decimetres": (0, lambda z, rng: z.round(1)),
    "Noise of 5 cm": (0, lambda z, rng: z + rng.normal(0, 0.05, z.shape)),
    "A fifth of the cells empty": (0, lambda z, rng: np.where(rng.random(z.shape) < 0.2, np.nan, z)),
}
"""The least cell size in metres, and what happens to the heights."""


def rewrite(source: Path, path: Path, cell: float, change: Change) -> None:
    with rasterio.open(source) as grid:
        step, crs = max(round(cell / grid.res[0]), 1), grid.crs
        rows, columns = grid.height // step, grid.width // step
        window = (0, rows * step), (0, columns * step)
        heights = grid.read(1, window=window, out_shape=(rows, columns), resampling=Resampling.average, masked=True)
        transform = grid.transform * rasterio.Affine.scale(step)
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, crs, transform, "float32", np.nan) as grid:
        grid.write(change(heights.filled(np.nan), np.random.default_rng(0)), 1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.poorer_grids", description=__doc__)
    cases.sites_argument(parser)
    sites = real_sites(parser.parse_args().sites)
    console.quiet = True
    print(cases.heading(f"DTM | {' | '.join(SITES)}"))
    for title, (cell, change) in GRIDS.items():
        errors = []
        with PrivateServer().scratch() as url, psycopg.connect(url, autocommit=True) as connection:
            for name in SITES:
                with tempfile.TemporaryDirectory() as folder:
                    site = replace(sites[name], dtm=f"{folder}/dtm.tif")
                    rewrite(site.folder / sites[name].dtm, Path(site.dtm), cell, change)
                    case = cases.shifted(cases.load_site(connection, name, site))
                backend.adapt(connection, case)
                errors.append(f"{case.rms(backend.adapted_lines(connection)):.1f}")
        print(f"| {title} | {' | '.join(errors)} |", flush=True)


if __name__ == "__main__":
    main()
