"""The bridge near each candidate, if the lidar shows one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from snakecore.evidence.bridges.bridge import Bridge
from snakecore.evidence.bridges.candidates import Candidate
from snakecore.evidence.bridges.decks import match
from snakecore.evidence.bridges.hough import strips
from snakecore.model import Tick
from snakecore.rasters.atlas import Atlas
from snakecore.rasters.gaps import read_filled
from snakecore.rasters.source import RasterSource

WINDOW = 50.0
"""Metres to each side of a candidate, beyond its own extent, that are searched."""
LARGEST_WINDOW = 400.0
MOST_CELLS = 400
"""Cells along the side of a search window at most. A larger window is sampled more coarsely."""
SPARE = 10.0
"""Metres of edge beyond the search radius that still vote."""
WATER_DEPTH = 1.0
"""Metres below the lowest bank at which a void is taken to lie."""
BANK = 10.0
"""Metres from a void within which its lowest bank is looked for."""
DISTANCE_COST = 0.01
"""The correlation that each metre from the candidate costs a bridge."""


def detect(candidates: Sequence[Candidate], source: RasterSource, radius: float, tick: Tick) -> list[Bridge | None]:
    """For each candidate, the bridge within `radius` metres. Candidates of one bridge get the same object."""
    distinct: list[Bridge] = []
    result = []
    for candidate in candidates:
        tick()
        bridge = _search(candidate, source, radius, tick)
        if bridge:
            centre = bridge.centre
            same = next((other for other in distinct if other.distance(centre) == 0), None)
            distinct += [] if same else [bridge]
            bridge = same or bridge
        result.append(bridge)
    return result


def _search(candidate: Candidate, source: RasterSource, radius: float, tick: Tick) -> Bridge | None:
    reach = min(max(WINDOW, radius + 20) + candidate.extent / 2, LARGEST_WINDOW)
    atlas = Atlas.around(source, candidate.xy[None], 1.5 * reach)
    step = atlas.cell * np.ceil(2 * reach / atlas.cell / MOST_CELLS)
    corner = np.array([atlas.left, atlas.top])
    middle = corner + (np.floor((candidate.xy - corner) / atlas.cell) + 0.5) * atlas.cell
    axis = np.arange(-int(reach / step), int(reach / step) + 1) * step
    places = atlas.points(middle + np.stack(np.meshgrid(axis, -axis), axis=-1))

    def read(layer: str) -> np.ndarray:
        if layer not in source.layers:
            return np.full((len(axis), len(axis)), np.nan, np.float32)
        return places.nearest(atlas.read(source, layer, tick))[0]

    voids = read("voids") > 0
    dtm = np.where(voids, np.nan, places.nearest(read_filled(atlas, source, "dtm", tick))[0])
    if np.isnan(dtm).all():
        return None
    ground = _with_water(dtm, voids if "voids" in source.layers else ~(read("buildings") > 0), step)
    # Many terrain models leave decks out, and then only the DSM has them.
    for surface in ("dtm", "dsm") if "dsm" in source.layers else ("dtm",):
        height = ground if surface == "dtm" else np.fmax(ground, read("dsm"))
        found = _bridges(height, step, candidate.xy - middle, radius, candidate.extent, tick)
        if surface == "dsm":
            found = [bridge for bridge in found if _spans_a_valley(bridge, ground, step)]
        if found:
            bridge = max(found, key=lambda b: b.correlation - DISTANCE_COST * b.distance(candidate.xy - middle))
            return replace(bridge, centre=bridge.centre + middle, surface=surface)
    return None


def _at(image: np.ndarray, xy: np.ndarray, step: float) -> np.ndarray:
    """The image at (..., 2) metres from its middle."""
    middle = (len(image) - 1) / 2
    return ndimage.map_coordinates(
        image, [middle - xy[..., 1] / step, middle + xy[..., 0] / step], order=1, mode="nearest"
    )


def _bridges(
    height: np.ndarray, step: float, place: np.ndarray, radius: float, extent: float, tick: Tick
) -> list[Bridge]:
    """Those in an image that lie within `radius` of a place. Coordinates count from the image's middle."""
    found = []
    for strip in strips(height, step, radius + extent / 2 + SPARE):
        tick()
        if abs(strip.offset) <= radius + strip.width / 2:
            found += match(lambda xy: _at(height, xy, step), strip, len(height) * step / 2, step)
    return [bridge for bridge in found if bridge.distance(place) <= radius]


def _spans_a_valley(bridge: Bridge, ground: np.ndarray, step: float) -> bool:
    """Whether the ground at both ends is well above that below the middle, as it is not under a roof or a hedge."""
    along = np.array([-1, 0, 1])[:, None] * (bridge.length / 2 + 3)
    start, below, end = _at(ground, bridge.centre + along * bridge.direction, step)
    return bool(min(start, end) - below > bridge.clearance / 2)


def _with_water(dtm: np.ndarray, may_be_water: np.ndarray, step: float) -> np.ndarray:
    """The terrain without gaps. Water returns no echo, so a gap that may be water lies low."""
    gap = np.isnan(dtm)
    if not gap.any():
        return dtm
    nearest = tuple(ndimage.distance_transform_edt(gap, return_distances=False, return_indices=True))
    filled = dtm[nearest]
    return np.where(
        gap & may_be_water, ndimage.minimum_filter(filled, 2 * round(BANK / step) + 1) - WATER_DEPTH, filled
    )
