"""From a network to its evidence map and its error field, with a look farther out if the map fits nothing nearby."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from snakecore.evidence.map import EvidenceMap, blend
from snakecore.geometry import nearby
from snakecore.geometry.graph import Graph, norm
from snakecore.geometry.strokes import Strokes
from snakecore.model import Tick
from snakecore.rasters.source import RasterSource
from snakecore.settings import SEARCH_RADII, Settings
from snakecore.solver import shift
from snakecore.solver.field import Field, fit_field
from snakecore.solver.fitted import Fitted
from snakecore.solver.kind import Attributes
from snakecore.solver.stations import SPACING, Stations

ACCURACY_SIGMAS = 3.0
"""A line is looked for within so many times its stated accuracy, and a metre more."""
SAMPLE = 900
"""Stations, at most, from which the shift is sought."""
FAR_SAMPLE = (12, 40)
"""The stretches from which a far shift is sought, at most, and the stations of each."""
FITS = (0.4, 1.25)
"""The field's gain below which it is chance, and above which it is not. Between them, a look farther out decides."""
CLEAR = 10.0
"""The odds at which evidence levels off here, so that a faint object counts nearly as much as a clear one beside it."""
NEAR_PEAK = 4.5
"""The sigmas from which a shift within the radius is beyond doubt."""
FAR_PEAK = (3.0, 5.0, 0.1)
"""The sigmas from which the best shift within 100 m counts, and from which it need not fit much better than the field.
It is not tried if a further shift has the last of these as its probability."""
TELLING = (0.05, 0.3)
"""Stations that show and run across a direction, between which a shift in that direction begins to count."""
FAIR = (2.0, 0.25, 0.8)
"""The log odds that so much of a short map must reach for its field to count, and that share of what does so nearby."""
SHORTEST_FAR = 500.0
"""Metres of line, below which something within 100 m will always fit."""
BEYOND_LIDAR = (60.0, 300.0)
"""Metres from the last line with lidar between which a whole map ceases to move."""


@dataclass(frozen=True)
class Placing:
    stations: Stations
    evidence: EvidenceMap
    field: Field
    """At the stations."""
    could_show: np.ndarray
    """(s,) the stations that look, and have lidar."""
    rival: np.ndarray | float = 0.0
    """(2,) how much farther all lines would move if they meant other objects, as a lone line between two roads may."""
    doubt: float = 0.0
    """The probability of that."""
    is_lost: bool = False
    """The map fits nothing beyond doubt, so the field is 0."""
    far_off: float = 0.0
    """Metres by which the map seems to be shifted, if that is more than it may move. It is then left as it is."""
    is_shared: bool = False
    """The field is that of a whole map, all of which goes with it."""

    def shared(self) -> "Placing":
        """The networks of a map leave the lidar at different places, so their field ends by the distance from it."""
        distance = nearby.tree(self.stations.xy[self.could_show]).query(self.stations.xy)[0]
        faded = self.field.displacement * np.interp(distance, BEYOND_LIDAR, (1, 0))[:, None]
        return replace(self, field=replace(self.field, displacement=faded), is_shared=not self.is_lost)

    def lost(self) -> "Placing":
        return replace(self, field=Field.none(len(self.stations.xy)), doubt=0.0, is_lost=True, is_shared=False)


@dataclass(frozen=True)
class Placer:
    source: RasterSource
    attributes: Attributes
    settings: Settings
    fitted: Fitted
    tick: Tick

    def place(self, graph: Graph, free: np.ndarray, guided: Graph | None = None) -> Placing:
        """The lines through the (n,) `free` nodes of a graph with nodes `SPACING` apart.

        `guided` is the same graph with the other lines of its map. All share one field, unless these clearly
        have their own.
        """
        stations, count = self._stations(graph, free), len(graph.chains.feature_fixed)
        if guided is None:
            return self._placed(stations)
        is_free = (guided.feature >= count) | free[nearby.tree(graph.xy).query(guided.xy)[1]]
        joint = self._placed(self._stations(guided, is_free & (guided.degree > 0))).shared()
        is_own = joint.stations.strokes.feature(guided) < count
        nearest = np.flatnonzero(is_own)[nearby.tree(_poses(joint.stations)[is_own]).query(_poses(stations))[1]]
        limit = stations.limit if not joint.stations.start.any() else np.maximum(stations.limit, Settings.search_radius)
        shared = replace(
            joint,
            stations=replace(stations, start=joint.stations.start, limit=limit),
            field=joint.field.at(nearest),
            could_show=joint.could_show[nearest],
        )
        own_pieces = is_own[joint.stations.middles][joint.could_show[joint.stations.middles]]
        gain = joint.field.gains[:, own_pieces].mean(axis=1).max() if joint.field.gain and own_pieces.any() else 0
        if gain > FITS[1]:
            return shared
        alone = self._placed(stations)
        return alone if alone.field.gain > gain + FITS[0] or (joint.is_lost and not alone.is_lost) else shared

    def _placed(self, stations: Stations) -> Placing:
        near, is_sure = self._near(stations)
        unmoved = near.lost()
        is_known = np.isfinite(self.attributes.accuracy).all()
        is_short = near.could_show.sum() * SPACING < SHORTEST_FAR
        is_pinned = np.isfinite(stations.pinned_to[:, 0]).any()
        if (is_short or is_pinned) and self.settings.search and not self._shows(near, is_short):
            return unmoved
        if is_sure or is_known or is_short:
            # The farther a short map has to go, the more places it could have fitted.
            least = np.interp(np.hypot(*near.field.shift), (1.5 * SPACING, 2.5 * SPACING), (1.5 * FITS[0], FITS[1]))
            return near if is_sure or near.field.gain > (FITS[0] if is_known else least) else unmoved
        peak = self._far_peak(stations, near.could_show)
        apart = np.hypot(*(peak.shift - np.median(near.field.displacement, axis=0)))
        if apart < (3 if np.hypot(*peak.shift) < stations.limit.max() else 1) * shift.OTHER_ANSWER:
            return near if near.field.gain > FITS[0] and peak.sigmas > FAR_PEAK[0] else unmoved
        if peak.sigmas < FAR_PEAK[0] or peak.doubt > FAR_PEAK[2]:
            return unmoved
        limit = np.maximum(stations.limit, Settings.search_radius)
        far, _ = self._near(replace(stations, start=peak.shift, limit=limit))
        by_sigmas = max(1.15 * near.field.gain, FITS[1]), max(0.9 * near.field.gain, 1.5 * FITS[0])
        if far.field.gain < by_sigmas[bool(peak.sigmas > FAR_PEAK[1])]:
            return unmoved
        metres = float(np.median(norm(far.field.displacement)))
        return far if self.settings.looks_far else replace(unmoved, far_off=metres)

    def _stations(self, graph: Graph, free: np.ndarray) -> Stations:
        attributes, whole, reached = self.attributes, Strokes.of(graph), free.copy()
        reached[graph.edges[free[graph.edges].any(axis=1)]] = True
        strokes, _ = whole.part(reached[whole.node])
        feature = strokes.feature(graph)
        looks = free[strokes.node] & ~(attributes.underground | attributes.newer)[feature]
        limit = np.fmin(ACCURACY_SIGMAS * attributes.accuracy[feature] + 1, self.settings.search_radius)
        return Stations(graph, strokes, attributes.output[feature], looks, limit, np.zeros(2))

    def _evidence(self, stations: Stations, xy: np.ndarray, reach: float) -> EvidenceMap:
        settings, graph = self.settings, stations.graph
        weights = {"dtm": settings.a, "intensity": settings.b, "buildings": settings.mu}
        ignored = [layer for layer, weight in weights.items() if not weight]
        evidence = EvidenceMap.around(self.source, xy, reach, self.attributes.outputs, self.tick, ignored)
        if self.attributes.shores:
            evidence.show_shores(self.attributes.shores)
        taken = graph.fixed & ~graph.on(self.attributes.underground)
        evidence.erase(graph.xy[graph.edges[taken[graph.edges].all(axis=1)]])
        return evidence

    def _near(self, stations: Stations) -> tuple[Placing, bool]:
        """Within the radius around the stations' start, and whether that fits beyond doubt."""
        radius = float(stations.limit.max())
        evidence = self._evidence(stations, stations.xy + stations.start, radius + SPACING / 2)
        could_show = stations.looks & evidence.covers(stations.xy + stations.start)
        sample = np.flatnonzero(could_show)
        if not (len(sample) and self.settings.search):
            return Placing(stations, evidence, Field.none(len(stations.xy)), could_show), True
        peak = self._peak(stations, evidence, sample[:: len(sample) // SAMPLE + 1], radius)
        start, read = stations.start + peak.shift, partial(stations.pieces, evidence, self._levelled)
        field = fit_field(stations.xy, stations.normal, stations.middles, read, start, self.tick)
        if could_show[stations.middles].any():
            field = replace(field, gains=field.gains[:, could_show[stations.middles]])
        # A field that fits only by bending has settled among the shifts by itself.
        is_plain = np.median(norm(field.displacement - start)) < shift.STEP and field.amplitude.mean() < 1
        stands_out = peak.sigmas > NEAR_PEAK and np.hypot(*peak.shift) < radius / 2
        is_sure = field.gain > FITS[not stands_out] and np.hypot(*peak.shift) < max(radius - SPACING, radius / 2)
        return Placing(stations, evidence, field, could_show, peak.rival - peak.shift, peak.doubt * is_plain), is_sure

    def _shows(self, placing: Placing, is_short: bool) -> bool:
        """On blank ground a trace or a pin makes a field. A short line may also fit some bends that it cuts."""
        field, stations = placing.field, placing.stations
        on, beside = (
            (
                np.mean(
                    _best_across(placing.evidence, stations, field.displacement, placing.could_show, reach) > FAIR[0]
                )
                for reach in (SPACING / 2, 2 * SPACING)
            )
            if placing.could_show.any()
            else (0, 0)
        )
        return bool(on > FAIR[1] and (not is_short or field.gain > FITS[1] or on > FAIR[2] * beside))

    @property
    def _levelled(self) -> Fitted:
        return replace(self.fitted, clearest=CLEAR)

    def _far_peak(self, stations: Stations, could_show: np.ndarray) -> shift.Peak:
        sample = np.flatnonzero(could_show & (stations.limit == stations.limit[could_show].max()))
        stretch = np.arange(len(sample)) // FAR_SAMPLE[1]
        sample = sample[stretch % (stretch.max(initial=0) // FAR_SAMPLE[0] + 1) == 0]
        evidence = self._evidence(stations, stations.xy[np.r_[0, sample]], SEARCH_RADII[1] + SPACING)
        return self._peak(stations, evidence, sample, SEARCH_RADII[1] + SPACING / 2)

    def _peak(self, stations: Stations, evidence: EvidenceMap, sample: np.ndarray, radius: float) -> shift.Peak:
        xy, tangent, output = (each[sample] for each in (stations.xy, stations.tangent, stations.output))
        score = shift.scores(evidence, self._levelled, xy + stations.start, tangent, output, radius, self.tick)
        pins = stations.pinned_to[np.isfinite(stations.pinned_to[:, 0])] - stations.start
        miss = np.linalg.norm(shift.shifts(radius)[:, :, None] - pins, axis=3).min(axis=2, initial=np.inf)
        peak = shift.best_peak(score, radius, stations.normal[sample], 6 * np.exp(-((miss / SPACING) ** 2)))
        # Lines that all run one way say nothing of a shift along themselves.
        level = _best_across(evidence, stations, stations.start + peak.shift, sample, shift.OTHER_ANSWER)
        normal = stations.normal[sample][level > FAIR[0]]
        strength, axes = np.linalg.eigh(normal.T @ normal)
        known = axes * np.interp(strength, TELLING, (0, 1)) @ axes.T if len(normal) else np.eye(2)
        return replace(peak, shift=known @ peak.shift, rival=known @ peak.rival)


def _poses(stations: Stations) -> np.ndarray:
    """(s, 4) the place and the direction of each, whichever way its line runs."""
    x, y = stations.tangent.T
    return np.column_stack([stations.xy, x * y, x * x])


def _best_across(
    evidence: EvidenceMap, stations: Stations, move: np.ndarray, among: np.ndarray, reach: float
) -> np.ndarray:
    """The highest log odds within `reach` metres to either side of the chosen stations, once they are moved."""
    xy, offsets = (stations.xy + move)[among], np.arange(-reach, reach + 1.0)
    cells, _ = evidence.across(xy, stations.normal[among], offsets, stations.output[among])
    return (cells @ blend(stations.tangent[among])).max(axis=(1, 2))
