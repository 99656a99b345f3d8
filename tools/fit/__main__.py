"""Usage: python -m tools.fit SITES WORK [STEP ...]

Makes every fitted number of the solver from the real sites in the folder SITES and from seeded synthetic land, and
writes them into snakecore. WORK keeps the evidence models, so a step can be repeated. By default the first four run.

  evidence   The evidence model, and one for each fold that has not seen that fold's landscapes. It needs PyTorch.
  solver     The numbers of the chain, of the routes and of the calibration, on evidence from land that was left out
  banks      The two logistic models of banks. It prints their scores with each landscape left out.
  missing    The confidence of missing lines. It prints their scores with each fold left out.
  left-out   Prints the scores of roads and streams, each read by a model that has not seen its landscape
  shipped    Prints those of the shipped model
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # Threads would sum in an order of their own.

from snakecore.evidence import model, water_models
from snakecore.solver import fitted
from snakecore.verbs.missing import find
from tools.fit import missing, numbers, scoring
from tools.fit.banks import cases, fitting
from tools.fit.banks import scoring as bank_scoring
from tools.fit.sites import FOLDS, sites
from tools.fit.trials import kept_model

BANK_SEEDS = range(40)


def evidence(root: Path, work: Path) -> None:
    from tools.fit import models  # The other steps need no PyTorch.

    for site in sites(root).values():
        site.source(work)
    models.fitted(root, work, "synthetic")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        weights, *_ = pool.map(partial(models.fitted, root, work), ["all", *(f"fold-{n}" for n in range(len(FOLDS)))])
    model.WEIGHTS.write_text(model.to_json(weights) + "\n")


def solver(root: Path, work: Path) -> None:
    fitted.FILE.write_text(json.dumps(numbers.fit_numbers(root, work), indent=1) + "\n")


def banks(root: Path, _: Path) -> None:
    chosen = [*cases.real(root), *cases.dry(root, BANK_SEEDS[0]), *cases.synthetic(BANK_SEEDS)]
    left_out, figures = fitting.fit(chosen), []
    for case in chosen:
        water_models.weights().update(left_out[case.landscape])
        figures.append(bank_scoring.score(case))
    print(bank_scoring.table(chosen, figures))


def missing_lines(root: Path, work: Path) -> None:
    weights = {}
    for kind in ("road", "stream"):
        lands = list(missing.lands(root, work, kind))
        weights[kind] = missing.fit(lands)
        print(missing.report(lands, work), end="\n\n")
    find.FITTED.write_text(json.dumps(weights, indent=1) + "\n")


STEPS = {
    "evidence": evidence,
    "solver": solver,
    "banks": banks,
    "missing": missing_lines,
    "left-out": lambda root, work: print(
        scoring.report(root, work, lambda site: kept_model(work, f"fold-{site.fold}"))
    ),
    "shipped": lambda root, work: print(scoring.report(root, work, lambda _: model.shipped())),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sites", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("steps", nargs="*", metavar="step", default=list(STEPS)[:4])
    arguments = parser.parse_args()
    if unknown := set(arguments.steps) - set(STEPS):
        parser.error(f"there is no step {unknown.pop()}; the steps are {', '.join(STEPS)}")
    arguments.work.mkdir(parents=True, exist_ok=True)
    for step in arguments.steps:
        STEPS[step](arguments.sites, arguments.work)


if __name__ == "__main__":
    main()
