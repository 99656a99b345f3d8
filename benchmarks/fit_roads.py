"""Fits all that the solver has learnt about roads, and writes it into snakecore. It takes about half an hour.

python -m benchmarks.fit_roads SITES WORK [STEP ...]

| Step | Fits | On |
|---|---|---|
| evidence | evidence/road_model.json, and in WORK one model without each landscape | Synthetic and real roads |
| parameters | engine/parameters.json | Misplaced maps, each read with the model that has not seen its landscape |
| calibration | engine/calibration.json, and in WORK one without each landscape | More such maps |

Every step is seeded. `parameters` starts from the values in the file, and judges them with the present calibration.
"""

import argparse
import json
import pickle
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks import road_decisions
from benchmarks.road_cases import SYNTHETIC, site_cases, synthetic_cases
from benchmarks.road_examples import site_examples, synthetic_examples
from benchmarks.road_sites import Site, road_sites
from pgsnakes._learning import training
from pgsnakes._learning.examples import Examples
from snakecore.engine import parameters
from snakecore.evidence import road_model
from snakecore.evidence.convnet import ConvNet

CREDIT = (
    "Fitted by benchmarks/fit_roads.py to synthetic scenes and to lidar of AHN (Netherlands), the ALSroads "
    "sample data, Natural Resources Canada, the US Army Corps of Engineers, the Bundesanstalt fuer Gewaesserkunde "
    "and the RVT_py and MGEM_ALS_lecture samples. The roads are model-labelled, except those of Delft, "
    "(c) OpenStreetMap contributors, and the trails of the University of British Columbia. "
    "docs/accuracy.md names each source."
)
ALL = "all"
HALVED = ("delft", "delft-dtm", "pacific-spirit")
"""Sites that count half: Delft is there twice, and the trails hardly show."""
SYNTHETIC_SHARE = 0.45
Result = TypeVar("Result")


def model_path(work: Path, left_out: str, kind: str = "model") -> Path:
    """Of the model or calibration that has not seen a landscape."""
    return work / f"{kind}-{ALL if left_out == SYNTHETIC else left_out}.json"


def fit_evidence(sites: dict[str, Site], work: Path) -> None:
    """First on synthetic corridors alone, which is the same for every landscape that is left out, and then on both."""
    rng = np.random.default_rng(0)
    real = _cached(work / "real.pickle", lambda: {name: site_examples(site, 16, rng) for name, site in sites.items()})
    synthetic: Examples = _cached(
        work / "synthetic.pickle", lambda: synthetic_examples(2600, 8, np.random.default_rng(5))
    )
    rng = np.random.default_rng(1)
    start = training.train(training.new_model(rng), [synthetic], [1], 3000, 6e-3, rng)
    for left_out in [ALL, *sorted({site.landscape for site in sites.values()})]:
        names = [name for name, site in sites.items() if site.landscape != left_out]
        shares = np.array([np.sqrt(len(real[name].grid)) / (1 + (name in HALVED)) for name in names])
        shares = [SYNTHETIC_SHARE, *(shares * (1 - SYNTHETIC_SHARE) / shares.sum())]
        model = training.train(
            start, [synthetic, *(real[name] for name in names)], shares, 4000, 4e-3, np.random.default_rng(2)
        )
        model_path(work, left_out).write_text(model.to_json(CREDIT), "utf-8")
        losses = (f"{name} {training.row_losses(model, real[name]).mean():.2f}" for name in sites if name not in names)
        print(f"Without {left_out}:", *losses, flush=True)
    road_model.WEIGHTS.write_text(model_path(work, ALL).read_text("utf-8"), "utf-8")


def fit_parameters(sites: dict[str, Site], work: Path) -> None:
    fitted = parameters.shipped("road")
    best = road_decisions.fit_parameters(_trials(sites, work, 1), fitted.parameters, fitted.calibration, print)
    stored = json.loads(parameters.PARAMETERS.read_text("utf-8")) | {"road": asdict(best)}
    parameters.PARAMETERS.write_text(json.dumps(stored, indent=1) + "\n", "utf-8")
    parameters.shipped.cache_clear()


def fit_calibration(sites: dict[str, Site], work: Path) -> None:
    values = parameters.shipped("road").parameters
    parts = [road_decisions.Samples.of(trial, values) for seed in range(10, 16) for trial in _trials(sites, work, seed)]
    samples = road_decisions.Samples.joined(parts)
    for left_out in [ALL, *sorted({site.landscape for site in sites.values()})]:
        calibration = road_decisions.fit_calibration(samples.without(left_out), np.random.default_rng(0))
        model_path(work, left_out, "calibration").write_text(calibration.to_json(CREDIT), "utf-8")
    parameters.CALIBRATION.write_text(model_path(work, ALL, "calibration").read_text("utf-8"), "utf-8")
    parameters.shipped.cache_clear()


def _trials(sites: dict[str, Site], work: Path, seed: int) -> list[road_decisions.Trial]:
    rng = np.random.default_rng(seed)
    cases = [
        replace(case, weight=case.weight / (1 + (name in HALVED)))
        for name, site in sites.items()
        for case in site_cases(name, site, rng)
    ]
    cases += [case for _ in range(2) for case in synthetic_cases(rng)]
    models = {
        name: ConvNet.from_json(model_path(work, name).read_text("utf-8"))
        for name in {case.landscape for case in cases}
    }
    return [
        road_decisions.Trial(case, replace(parameters.shipped("road"), model=models[case.landscape])) for case in cases
    ]


def _cached(path: Path, make: Callable[[], Result]) -> Result:
    """Examples take minutes to make, so they are kept in the work folder."""
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def main() -> None:
    steps = {"evidence": fit_evidence, "parameters": fit_parameters, "calibration": fit_calibration}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sites", type=Path, help="the folder of real sites")
    parser.add_argument("work", type=Path, help="a folder of your own for the examples and the models")
    parser.add_argument("steps", nargs="*", default=["evidence", "calibration", "parameters", "calibration"])
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    sites = road_sites(arguments.sites)
    for step in arguments.steps:
        steps[step](sites, arguments.work)


if __name__ == "__main__":
    main()
