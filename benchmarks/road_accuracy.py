"""The accuracy on roads and the calibration of the confidence, with each landscape left out in turn.

python -m benchmarks.road_accuracy SITES WORK

WORK holds the models that `benchmarks.fit_roads` has made. The cases, the errors of their maps and the figures are
those of SITES/wide-roads.toml and of the scorer beside it. Each is also run with `--seeds` more errors of the same
kind.
"""

import argparse
import importlib.machinery
import importlib.util
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import ModuleType

import numpy as np
import shapely

from benchmarks.fit_roads import ALL, model_path
from benchmarks.road_cases import Case
from benchmarks.road_sites import Site, read_vectors, road_sites
from snakecore.engine.belief import RIGHT
from snakecore.engine.fit import SPACING, fit_network
from snakecore.engine.parameters import Fitted, shipped
from snakecore.evidence.convnet import ConvNet
from snakecore.geometry.chains import Chains
from snakecore.geometry.graph import Graph
from snakecore.settings import Settings
from snakecore.verbs.network.adapt import adapt_lines, attributes_of

BINS = (0, 0.3, 0.6, 0.8, 0.9, 0.97, 1.001)
"""Of the confidence."""


def scorer(sites: Path) -> ModuleType:
    loader = importlib.machinery.SourceFileLoader("score_sites", str(sites.parent / "tools" / "score-sites"))
    module = importlib.util.module_from_spec(importlib.util.spec_from_loader(loader.name, loader))
    loader.exec_module(module)
    return module


def without(work: Path, landscape: str) -> Fitted:
    model, calibration = (
        ConvNet.from_json(model_path(work, landscape, kind).read_text("utf-8")) for kind in ("model", "calibration")
    )
    return replace(shipped("road"), model=model, calibration=calibration)


def other_starts(start: str, count: int) -> Iterator[str]:
    """The same kind and size of error, in other directions or with other seeds."""
    kind, _, text = start.partition(":")
    for seed in range(2, 2 + count * (kind != "mapped")):
        if kind == "shift":
            size = np.hypot(*map(float, text.split(",")))
            yield f"shift:{size * np.cos(2.4 * seed):.1f},{size * np.sin(2.4 * seed):.1f}"
        else:
            yield f"{kind}:{text.rpartition(',')[0]},{seed}"


def figures(score: ModuleType, site: Site, case: Case, fitted: Fitted) -> dict[str, float]:
    outcomes = adapt_lines(*case.network, site.source, Settings(), fitted=fitted)
    after = np.array(
        [
            shapely.LineString(each.lines[0].xy) if each.lines else line
            for each, line in zip(outcomes, case.mapped, strict=True)
        ]
    )
    status = np.array([each.status for each in outcomes])
    flags = [shapely.LineString(np.repeat(flag.xy, 2, axis=0)) for each in outcomes for flag in each.flags]
    reference = read_vectors(site.folder / site.reference)[0] if site.reference else score.stations(site.lines, 3)
    return score.score(
        reference,
        case.mapped,
        after,
        status,
        np.array([*after[np.isin(status, ["not_found", "no_data"])], *flags], object),
    )


def confidences(score: ModuleType, site: Site, case: Case, fitted: Fitted) -> np.ndarray:
    """(n, 2) the confidence of each node on the lidar, and whether it ended right."""
    features, ties = case.network
    graph = Graph.of(Chains.of(features, ties), SPACING)
    fit = fit_network(
        graph, np.ones(len(graph), bool), attributes_of(features), site.source, Settings(), fitted, lambda: None
    )
    is_right = score.distances(shapely.points(graph.xy + fit.displacement), site.lines) <= RIGHT
    return np.column_stack([fit.confidence, is_right])[np.isfinite(fit.height)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sites", type=Path, help="the folder of real sites")
    parser.add_argument("work", type=Path, help="the work folder of benchmarks.fit_roads")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--seen", action="store_true", help="use the shipped model, which has seen all the land")
    arguments = parser.parse_args()
    score, sites = scorer(arguments.sites), road_sites(arguments.sites)
    pools, nodes = defaultdict(list), []
    for name, entry in tomllib.loads((arguments.sites / "wide-roads.toml").read_text("utf-8")).items():
        for group in entry.get("cases", []):
            site = sites[name]
            fitted = without(arguments.work, ALL if arguments.seen else site.landscape)
            for listed in group["starts"]:
                for start in (listed, *other_starts(listed, arguments.seeds)):
                    classes = site.columns["highway"] if "highway" in site.stated else ()
                    case = Case(
                        name, site.landscape, site.source, score.displace(site.lines, start), site.lines, classes
                    )
                    found = {
                        key: value
                        for key, value in figures(score, site, case, fitted).items()
                        if key in ("median", *score.SHARES)
                    }
                    print(f"{name + '/' + start:32}{score.show(found)}", flush=True)
                    if "mean" in group:
                        pools[group["mean"] + ("" if start == listed else ", other seeds")].append(found)
                        pools[f"{group['mean']}, {site.landscape}"].append(found)
                        nodes.append(confidences(score, site, case, fitted))
    for name, pool in sorted(pools.items()):
        print(f"{name:32}{score.show({key: np.mean([each[key] for each in pool]) for key in pool[0]})}")
    confidence, is_right = np.concatenate(nodes).T
    print("Confidence    km    mean confidence    share right")
    for low, high in pairwise(BINS):
        own = (confidence >= low) & (confidence < high)
        km, mean, right = own.sum() * SPACING / 1000, confidence[own].mean(), is_right[own].mean()
        print(f"{low:.2f}-{min(high, 1):.2f} {km:6.1f} {mean:14.3f} {right:16.3f}")


if __name__ == "__main__":
    main()
