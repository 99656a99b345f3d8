"""Maps with known errors on real and synthetic land, each read by a model that has not seen its landscape."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from scipy.spatial import KDTree

from pgsnakes._synthetic.creek import STRAIGHT, Channel, Valley, creek_scene, generalised, meanders
from pgsnakes._synthetic.objects import Road
from pgsnakes._synthetic.scene import render
from snakecore.evidence import model
from snakecore.model import Feature
from snakecore.rasters.source import ArraySource
from tools.fit.errors import misplaced
from tools.fit.sites import Site, along


@dataclass(frozen=True)
class ModelSource(ArraySource):
    """Implements `Tuned`."""

    weights: model.Weights

    def evidence_model(self) -> model.Weights:
        return self.weights


@dataclass(frozen=True)
class Trial:
    name: str
    error: str
    kind: str
    source: ModelSource
    truth: np.ndarray
    """The true line of each feature."""
    mapped: np.ndarray
    features: list[Feature]

    @cached_property
    def _places(self) -> tuple[KDTree, np.ndarray]:
        places = [along(self.truth[[index]], 1.0) for index in range(len(self.truth))]
        return KDTree(np.concatenate(places)), np.repeat(np.arange(len(places)), [len(each) for each in places])

    def nearest(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The metres from (..., 2) places to the nearest true line, if that is near, and its feature."""
        tree, feature = self._places
        distance, place = tree.query(xy, distance_upper_bound=8)
        return distance, feature.take(place, mode="clip")


def kept_model(work: Path, name: str) -> model.Weights:
    return model.from_json((work / f"{name}.json").read_text())


def real_trial(name: str, site: Site, source: ModelSource, error: str, seed: int) -> Trial:
    mapped, blank = misplaced(site.lines, error, seed), [None] * len(site.lines)
    classes, bridges = (site.columns[column] if column in site.stated else blank for column in ("highway", "bridge"))
    features = [
        Feature((shapely.get_coordinates(line),), road_class=road_class, on_bridge=bridge == "yes")
        for line, road_class, bridge in zip(mapped, classes, bridges, strict=True)
    ]
    return Trial(name, error, site.kind, source, site.lines, mapped, features)


def winding_trials(kind: str, weights: model.Weights, count: int) -> Iterator[Trial]:
    """Synthetic meanders and hairpins that the map cuts, of which the real sites have few."""
    for seed in range(count):
        rng = np.random.default_rng([2, seed])
        radius, (neck, swing) = rng.uniform(6, 14), (10, 140) if kind == "stream" else (20, 100)
        line = meanders(260, rng, (radius, 2.2 * radius), neck, rng.uniform(70, swing))
        drawn = generalised(line, rng.uniform(8, 28))
        if seed % 2:  # The map is right but for one bend.
            loop = np.array(meanders(60, rng, (radius, radius), neck, rng.uniform(60, swing)).coords)
            ends = np.array([[-rng.uniform(60, 150), 0], loop[-1] + [rng.uniform(60, 150), 0]])
            line, drawn = (shapely.LineString([ends[0], *each, ends[1]]) for each in (loop, [(STRAIGHT, 0), loop[-2]]))
        if kind == "stream":
            valley = Valley(side_slope=rng.uniform(0.02, 0.4), roughness=rng.uniform(0.02, 0.12), water="noisy")
            scene = creek_scene(
                [Channel(line, rng.uniform(1.5, 4), rng.uniform(0.3, 1.3))], valley, 1.0 + seed // 2 % 2, seed
            )
        else:
            scene = render([Road(line, rng.uniform(3, 7), rng.choice(["ditch", "plain"]))], cell=1.0, seed=seed)
        mapped = misplaced(np.array([drawn]), f"shift {rng.uniform(0, 7)}", seed)
        source, features = ModelSource(scene.source("dtm").rasters, weights), [Feature((np.array(mapped[0].coords),))]
        yield Trial("synthetic", "smoothed", kind, source, np.array([line]), mapped, features)
