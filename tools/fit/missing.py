"""Fitting the confidence of missing lines, and scoring them on land that neither model has seen.

The real sites do not have all their lines labelled. So a real object has a label only with some probability, which
is fitted for each site along with the weights. Synthetic land has every label.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit

from pgsnakes._synthetic.land import random_land
from snakecore.model import Feature
from snakecore.verbs.missing import find
from snakecore.verbs.missing.candidates import Candidates
from snakecore.verbs.missing.joining import Known
from tools.fit.flow_lines import accumulated
from tools.fit.sites import FOLDS, Site, along, read_vectors, sites
from tools.fit.trials import ModelSource, kept_model

RIGHT = 4.0
"""Metres within which a line has found its object."""
REPEATED = ("quebec", "molndal", "delft-dtm", "lozere-points")
"""Sites whose land and lines another site has too."""
WHOLLY_LABELLED = ("forest", "suburb", "aargau", "lozere", "delft", "amsterdam", "carrizo", "slovenia", "cole")
"""Sites on whose hillshade few further objects show."""
SYNTHETIC_LANDS = 450
CATCHMENTS = (1e4, 5e4, 25e4)
"""Square metres from which flow accumulation gives a stream."""


@dataclass(frozen=True)
class Land:
    name: str
    fold: int
    found: Candidates
    lines: np.ndarray
    """The labelled lines, of which a layer may have some."""
    objects: shapely.Geometry
    """All ground on which a line is right."""
    unsure: shapely.Geometry
    site: Site | None = None

    def labels(self, xy: np.ndarray) -> np.ndarray:
        """(n,) 1 on an object, 0 elsewhere, and NaN where that is in doubt."""
        is_right = shapely.contains_xy(self.objects, *xy.T)
        return np.where(~is_right & shapely.contains_xy(self.unsure, *xy.T), np.nan, is_right)

    def layers(self) -> list[np.ndarray]:
        """(lines,) masks of those that a layer has: none, one half, and the other half."""
        half = np.random.default_rng(0).permutation(len(self.lines)) % 2 == 0
        return [half & False, half, ~half]

    def features(self, mapped: np.ndarray) -> list[Feature]:
        return [Feature((shapely.get_coordinates(part),)) for part in shapely.get_parts(self.lines[mapped])]


def lands(root: Path, work: Path, kind: str) -> Iterator[Land]:
    """Each is read by the evidence model that has not seen its fold."""
    models = [kept_model(work, f"fold-{fold}") for fold in range(len(FOLDS))]

    def candidates(source: ModelSource) -> Candidates | None:
        return Candidates.within(np.array(source.rasters["dtm"].bounds), source, kind, lambda: None)

    for name, site in sites(root).items():
        if site.kind == kind and name not in REPEATED:
            found = candidates(ModelSource(site.source(work).rasters, models[site.fold]))
            lines = np.r_[site.lines, [shapely.LineString(sites(root)["quebec"].reference)] * (name == "forest")]
            objects = shapely.union_all(
                shapely.buffer(np.r_[lines, shapely.points(site.reference[:: 1 if site.points else 10**9])], RIGHT)
            )
            doubts = site.folder / "unsure.gpkg"
            unsure = [objects, *(read_vectors(doubts)[0] if doubts.exists() and kind == "road" else [])]
            yield Land(name, site.fold, found, lines, objects, shapely.union_all(shapely.buffer(unsure, RIGHT)), site)
    for seed in range(SYNTHETIC_LANDS):
        scene, truths = random_land(np.random.default_rng([2, seed]))
        source, fold = scene.source(), seed % len(FOLDS)
        truths = [each for each in truths if (each.kind == "stream") == (kind == "stream")]
        box = shapely.box(*source.rasters["dtm"].bounds)
        lines = shapely.intersection([shapely.LineString(each.xy).simplify(0.2) for each in truths], box)
        objects = shapely.union_all(shapely.buffer(lines, [max(RIGHT, each.width / 2) for each in truths]))
        if found := candidates(ModelSource(source.rasters, models[fold])):
            yield Land("synthetic", fold, found, lines[shapely.length(lines) > 0], objects, shapely.Polygon())


def fit(chosen: Sequence[Land]) -> find.Weights:
    nodes = _logistic(
        [(land.name, land.found.cues, land.labels(land.found.xy), land.found.graph.share) for land in chosen]
    )
    examples = []
    for land in chosen:
        for mapped in land.layers()[: 2 if land.site else 1]:
            lines, cues = find.stretches(
                land.found, Known.of(land.features(mapped), land.found.evidence), {"nodes": nodes}
            )
            if lines:
                xy = np.concatenate(lines)
                examples.append((land.name, cues.repeat([*map(len, lines)], axis=0), land.labels(xy), np.ones(len(xy))))
    return {"nodes": nodes, "stretches": _logistic(examples)}


def _logistic(examples: Sequence[tuple[str, np.ndarray, np.ndarray, np.ndarray]]) -> list[float]:
    """The weights, from the name of a land and the cues, labels and metres of its examples."""
    names, land = np.unique([name for name, *_ in examples], return_inverse=True)
    land = land.repeat([len(cues) for _, cues, *_ in examples])
    cues, label, metres = (np.concatenate(column) for column in list(zip(*examples, strict=True))[1:])
    metres, label, count = metres * np.isfinite(label), label == 1, cues.shape[1]
    # A land counts with the root of its length, so that a large one does not drown the others.
    total = np.bincount(land, metres)
    weight = metres * (np.sqrt(np.minimum(total, 40_000)) * np.where(names == "synthetic", 3, 1) / total)[land]
    weight, scale = weight / weight.sum(), np.r_[1, cues[:, 1:].std(axis=0) + 0.05]
    centre = np.r_[0, cues[:, 1:].mean(axis=0)]
    cues = (cues - centre) / scale

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        weights, share = values[:count], values[count:][land]
        real = expit(cues @ weights)
        labelled = (real * share).clip(1e-9)
        slope = weight * (labelled - label) / (labelled * (1 - labelled))
        gradient = np.r_[cues.T @ (slope * labelled * (1 - real)) + 1e-3 * weights, np.bincount(land, slope * real)]
        return 5e-4 * weights @ weights - weight @ np.log(np.where(label, labelled, 1 - labelled)), gradient

    least = np.where(np.isin(names, ("synthetic", *WHOLLY_LABELLED)), 0.95, 0.1)
    bounds = [*[(None, None)] * count, *((low, 0.99) for low in least)]
    weights = minimize(loss, np.r_[np.zeros(count), least * 0 + 0.95], jac=True, bounds=bounds).x[:count] / scale
    weights[0] -= weights @ centre
    return weights.round(3).tolist()


def proposals(
    land: Land, mapped: np.ndarray, weights: find.Weights, least: float = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """The lines that are offered for a layer, and their confidences."""
    found = find.find_missing(land.found, land.features(mapped), weights, least, lambda: None)
    return np.array([shapely.LineString(each.xyz[:, :2]) for each in found]), np.array(
        [each.confidence for each in found]
    )


def report(all_lands: Sequence[Land], work: Path) -> str:
    """A table of the sites, and one of the calibration on synthetic land. Each fold is left out of its fit."""
    weights = [fit([land for land in all_lands if land.fold != fold]) for fold in range(len(FOLDS))]
    rows, rated = ["| Site | km | Found, empty layer | Found, half withheld | Offered, km | Of that, labelled |"], []
    for land in all_lands:
        if not land.site:
            lines, confidences = proposals(land, land.layers()[0], weights[land.fold], 0.2)
            rated += [
                (each, line.length, land.labels(along([line])).mean())
                for line, each in zip(lines, confidences, strict=True)
            ]
            continue
        reference = land.site.reference
        owner = shapely.STRtree(land.lines).query_nearest(shapely.points(reference), all_matches=False)[1]
        offers = [proposals(land, mapped, weights[land.fold])[0] for mapped in land.layers()]
        hits = [
            _are_found(reference[~mapped[owner]], lines) for mapped, lines in zip(land.layers(), offers, strict=True)
        ]
        figures = [f"{hits[0].mean():.0%}", f"{np.concatenate(hits[1:]).mean():.0%}", *_offered(land, offers[0])]
        if land.site.kind == "stream":
            flows = [accumulated(land.site.source(work).rasters["dtm"], area) for area in CATCHMENTS]
            figures += [
                ", ".join([f"{_are_found(reference, lines).mean():.0%}", *_offered(land, lines)]) for lines in flows
            ]
        rows.append(f"| {land.name} | {shapely.length(land.site.lines).sum() / 1000:.1f} | {' | '.join(figures)} |")
    confidence, metres, right = np.array(rated).T
    rows += ["", "| Confidence on synthetic land | km | Mean confidence | Real |"]
    for low, high in ((0.2, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1), (0.5, 1)):
        km = metres * ((low <= confidence) & (confidence <= high)) / 1000
        rows.append(
            f"| {low} to {high} | {km.sum():.1f} | {km @ confidence / km.sum():.0%} | {km @ right / km.sum():.0%} |"
        )
    return "\n".join(rows)


def _are_found(reference: np.ndarray, lines: np.ndarray) -> np.ndarray:
    return KDTree(along(lines, 0.5)).query(reference)[0] <= RIGHT if len(lines) else np.zeros(len(reference), bool)


def _offered(land: Land, lines: np.ndarray) -> list[str]:
    labelled = np.nanmean(land.labels(along(lines))) if len(lines) else np.nan
    return [f"{shapely.length(lines).sum() / 1000:.1f}", f"{labelled:.0%}"]
