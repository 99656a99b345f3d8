"""Esri's ASCII grid."""

import re
import shutil
from pathlib import Path

import numpy as np
import rasterio

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.files import TileFile
from pgsnakes._files.lidar.gdal import open_dataset
from pgsnakes._files.lidar.text import open_text

ASCII_GRID_HEAD = re.compile(r"\s*(ncols|nrows|[xy]llc\w+|cellsize)\s", re.IGNORECASE)


def is_ascii_grid(file: TileFile) -> bool:
    with open_text(file) as text:
        return bool(ASCII_GRID_HEAD.match(text.read(256)))


def ascii_grid_outline(file: TileFile) -> tuple[rasterio.Affine, tuple[int, int]] | None:
    """The transform and the shape that the header states; None if it is not of the usual form."""
    with open_text(file) as text:
        words = text.read(512).lower().replace(",", ".").split()
    try:
        header = {key[:4]: (key, float(value)) for key, value in zip(words[:10:2], words[1:10:2], strict=True)}
        width, height, cell = (header[key][1] for key in ("ncol", "nrow", "cell"))
        left, bottom = (value - cell / 2 * ("cent" in key) for key, value in (header["xllc"], header["yllc"]))
        return rasterio.Affine(cell, 0, left, 0, -cell, bottom + height * cell), (int(height), int(width))
    except (ValueError, KeyError, OverflowError):
        return None


def ascii_grid_to_geotiff(file: TileFile, target: Path) -> None:
    """GDAL wants plain ASCII, and takes a word for a zero and a surplus of cells for nothing, so check first."""
    plain = target.with_suffix(".asc")
    with open_text(file) as text, plain.open("w", encoding="utf-8") as copy:
        shutil.copyfileobj(text, copy)
    with open_dataset(file, plain, "AAIGrid") as source:
        _check_cells(file, plain, source.width * source.height)
        profile = source.profile | {"driver": "GTiff", "dtype": "float32", "nodata": np.nan, "blockysize": 16}
        with rasterio.open(target, "w", **profile) as grid, np.errstate(over="ignore"):
            for _, part in grid.block_windows(1):
                grid.write(source.read(1, window=part, masked=True).filled(np.nan), 1, window=part)
    plain.unlink()


def _check_cells(file: TileFile, plain: Path, expected: int) -> None:
    found = 0
    with plain.open(encoding="utf-8") as lines:
        for number, line in enumerate(lines, 1):
            if found == 0 and re.match(r"\s*(?!nan)[a-z]", line, re.IGNORECASE):
                continue
            try:
                found += np.array(line.replace(",", ".").replace("\x1a", "").split(), float).size
            except ValueError as error:
                raise UserError(f"{file}, line {number}: {error}", "Correct the cell, or make it nodata.") from None
    if found != expected:
        raise file.damaged(f"its header promises {expected:,} cells, and it holds {found:,}")
