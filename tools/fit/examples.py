"""What the evidence model is fitted to: random crops of real and synthetic land, with the stations of its lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
import torch
from torch.nn import functional

from pgsnakes._synthetic.land import random_land
from snakecore.evidence.inputs import INPUTS, MARGIN, inputs
from snakecore.evidence.model import OUTPUTS
from snakecore.evidence.pages import scale_of
from snakecore.rasters.gaps import fill_small_gaps
from snakecore.rasters.source import ArraySource
from tools.fit.flow_lines import CATCHMENTS, flow_lines
from tools.fit.sites import Site

NAMES = [name for names in OUTPUTS.values() for name in names]
SIDE = 112
"""Cells of a crop."""
STEP = 3
"""Metres between stations."""
PATHS = ("track", "path", "footway", "cycleway", "bridleway", "steps")


@dataclass(frozen=True)
class Land:
    layers: dict[str, torch.Tensor]
    """(1, 1, rows, columns) with cells of a metre, and a border without data."""
    is_coarse: bool
    stations: np.ndarray
    """(n, 7): column, row, the unit tangent likewise, the sigma of its place, an output's index, a width or NaN."""
    weight: float = 1.0


@dataclass(frozen=True)
class Batch:
    inputs: np.ndarray
    stations: np.ndarray
    """(n, 8): the index of a crop, and then as in `Land`."""
    labelled: np.ndarray
    """(crops, outputs) whether a crop's land has stations of that output, so that its other ground counts against."""


def real_lands(name: str, site: Site, work: Path) -> list[Land]:
    """Each is weighted by the root of its length, so that a large site does not drown the small ones."""
    source = site.source(work)
    rows, line = _stations(site.lines, site.reference, site.sigma)
    if site.kind == "stream":
        return [_land(source, {"stream": rows}, len(rows) ** 0.5)]
    size = site.columns.get("highway", np.full(len(site.lines), ""))[line]
    is_path, beside_a_street = np.isin(size, PATHS), np.isin(size, ("footway", "cycleway", "steps"))
    outputs = {"road": rows[~beside_a_street | (line % 3 == 0)], "path": rows[is_path]}
    outputs["street"] = rows[~is_path & (size != "")]
    lands = [_land(source, outputs, len(rows) ** 0.5)]
    if name in CATCHMENTS:
        rows, _ = _stations(*flow_lines(source.rasters["dtm"], CATCHMENTS[name]), 1.0)
        lands.append(_land(source, {"stream": rows}, len(rows) ** 0.5))
    return lands


def _stations(lines: np.ndarray, places: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows as `_land` takes them, each with the direction of the nearest line, and (n,) that line."""
    line = shapely.STRtree(lines).query_nearest(shapely.points(places), all_matches=False)[1]
    at = shapely.line_locate_point(lines[line], shapely.points(places))
    ends = (shapely.line_interpolate_point(lines[line], np.maximum(at + step, 0)) for step in (4, -4))
    tangent = np.subtract(*map(shapely.get_coordinates, ends))
    return np.column_stack([places, tangent, np.full((len(at), 2), (sigma, np.nan))]), line


def synthetic_land(seed: int) -> Land:
    rng = np.random.default_rng([1, seed])
    scene, truths = random_land(rng)
    outputs: dict[str, list[np.ndarray]] = {name: [np.empty((0, 6))] for name in NAMES}
    for truth in truths:
        sizes = np.full(
            (len(truth.xy), 2), (0.55 + 0.03 * truth.width, np.nan if truth.kind == "median" else truth.width)
        )
        rows = np.column_stack([truth.xy, np.gradient(truth.xy, axis=0), sizes])[::STEP]
        # A layer may be wrong about a size, so now and then a road counts for any.
        fits = np.array([True, truth.width < 4.5, 3.5 < truth.width < 16, truth.width > 14]) | (rng.random(4) < 0.08)
        fits[-1] &= truth.kind != "carriageway"
        for name in ["stream"] if truth.kind == "stream" else np.array(OUTPUTS["road"])[fits]:
            outputs[name].append(rows)
    return _land(scene.source(), {name: np.concatenate(rows) for name, rows in outputs.items()})


def _land(source: ArraySource, outputs: dict[str, np.ndarray], weight: float = 1.0) -> Land:
    """`outputs` has rows of x, y, a tangent, a sigma and a width."""
    tile, (cell, split) = source.rasters["dtm"], scale_of(source.cell)
    merged, layers = round(cell / source.cell), {}
    for name, raster in source.rasters.items():
        rows, columns = np.array(raster.values.shape) // merged
        values = np.ma.masked_invalid(raster.values[: rows * merged, : columns * merged])
        values = values.reshape(rows, merged, columns, merged).mean(axis=(1, 3)).filled(np.nan)
        layers[name] = values.astype(np.float32) if name in ("dtm", "intensity") else values > 0
    layers["gaps"] = np.isnan(layers["dtm"]) | layers.pop("voids", False)
    tensors = {}
    for name, values in layers.items():
        side = max(values.shape)
        outside = {"gaps": 1, "buildings": 0}.get(name, np.nan)
        square = np.pad(values.astype(np.float32), [(0, side - size) for size in values.shape], constant_values=outside)
        filled = fill_small_gaps(square[None], cell, lambda: None)[:, : len(values), : values.shape[1]]
        fine = functional.interpolate(torch.tensor(filled[None]), scale_factor=split, mode="bilinear")
        tensors[name] = functional.pad(fine, (1, 1, 1, 1), value=outside)
    stations = np.concatenate([np.insert(rows, 5, NAMES.index(name), axis=1) for name, rows in outputs.items()])
    stations[:, :2] = (stations[:, :2] - [tile.left, tile.top]) * [1, -1] * split / cell + 1
    stations[:, 2:4] *= [1, -1] / np.hypot(*stations[:, 2:4].T).clip(1e-9)[:, None]
    inside = ((stations[:, :2] > 2) & (stations[:, :2] < np.array(tensors["dtm"].shape[:1:-1]) - 2)).all(axis=1)
    return Land(tensors, split > 1, stations[inside].astype(np.float32), weight)


def batch(lands: Sequence[Land], rng: np.random.Generator) -> Batch:
    """One crop of each land."""
    crops, stations = zip(*(_crop(land, rng) for land in lands), strict=True)
    blank = np.zeros_like(crops[0]["dtm"])
    names = ("dtm", "gaps", "intensity", "buildings")
    seen = inputs({name: np.stack([crop.get(name, blank) for crop in crops]) for name in names})
    assert seen.shape[-1] == INPUTS
    labelled = [
        (np.bincount(land.stations[:, 5].astype(int), minlength=len(NAMES)) > 0) | (land.weight == 1) for land in lands
    ]
    rows = [np.insert(rows, 0, number, axis=1) for number, rows in enumerate(stations)]
    return Batch(seen, np.concatenate(rows), np.array(labelled))


def _crop(land: Land, rng: np.random.Generator) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A square around a random station, turned, mirrored, scaled and surveyed anew, and the stations in it."""
    size, side = np.array(land.layers["dtm"].shape[:1:-1]), SIDE + 2 * MARGIN
    centre = land.stations[rng.integers(len(land.stations)), :2] if len(land.stations) else size / 2
    centre = np.rint(np.clip(centre + rng.uniform(-30, 30, 2), 50, size - 50))
    is_exact = rng.random() < 0.4  # Any other turn blurs the cells.
    angle, scale = (
        (rng.integers(4) * np.pi / 2, 1) if is_exact else (rng.uniform(0, 2 * np.pi), np.exp(rng.normal(0, 0.15)))
    )
    turn = (
        scale
        * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        * [[1], [rng.choice([-1, 1])]]
    )
    cells = np.arange(side, dtype=np.float32) + 0.5 - side / 2
    along_x, along_y, start = np.float32(2 * np.vstack([turn, centre]) / size)
    grid = torch.tensor(cells[:, None, None] * along_y + (cells[:, None] * along_x + start - 1))[None]
    names = [name for name in land.layers if name in ("dtm", "gaps") or rng.random() < 0.8]
    stack = torch.cat(
        [
            functional.grid_sample(land.layers[name], grid, "nearest" if is_exact else "bilinear", "border", False)[0]
            for name in names
        ]
    )
    layers = dict(zip(names, _resurveyed(stack, names.index("dtm"), land.is_coarse, rng).numpy(), strict=True))
    if "intensity" in layers:
        light = np.abs(layers["intensity"])
        if land.weight == 1 and rng.random() < 0.08:  # Ground that has been flattened shows its roads all the same.
            layers["dtm"] *= 0
        layers["intensity"] = light + float(np.nanmean(np.append(light, 0))) * rng.exponential(1) * (rng.random() < 0.5)
    if rng.random() < 0.05:
        layers["gaps"] = np.maximum(layers["gaps"], rng.random((side, side)) < rng.uniform(0, 0.4))
    near = land.stations[(np.abs(land.stations[:, :2] - centre) < SIDE).all(axis=1)]
    back = np.linalg.inv(turn)
    rows = np.column_stack(
        [(near[:, :2] - centre) @ back + SIDE / 2, near[:, 2:4] @ back * scale, near[:, 4:] / [1, 1, scale]]
    )
    return layers, rows[(np.abs(rows[:, :2] - SIDE / 2) < SIDE / 2 - 6).all(axis=1)]


def _resurveyed(stack: torch.Tensor, dtm: int, is_coarse: bool, rng: np.random.Generator) -> torch.Tensor:
    """The layers with other relief, more noise, and now and then with cells of 2 m or heights in whole decimetres."""
    coarsens = not is_coarse and rng.random() < 0.25
    stack = functional.avg_pool2d(stack, 2) if coarsens else stack
    stack[dtm] = (stack[dtm] - stack[dtm].nanmean()) * np.exp(rng.normal(0, 0.25))
    if rng.random() < 0.5:
        side = stack.shape[-1] // (1 + is_coarse)
        noise = torch.tensor(rng.standard_normal((1, 1, side, side), np.float32)) * rng.uniform(0, 0.035)
        stack[dtm] += functional.interpolate(noise, stack.shape[1:], mode="bilinear")[0, 0]
    if coarsens and rng.random() < 0.25:
        stack[dtm] = stack[dtm].round(decimals=1)
    return functional.interpolate(stack[None], scale_factor=2, mode="bilinear")[0] if coarsens else stack
