"""Usage: python -m benchmarks.banks {score,fit} SITES

`score` prints a Markdown table for the real sites in the folder SITES, and for synthetic scenes and dry maps from seeds
that no model was fitted on. `fit` writes the models' weights anew, and scores each landscape with weights that were
fitted without it.
"""

import argparse
from pathlib import Path

from benchmarks.banks import cases, fitting, scoring
from snakecore.evidence import water_models

FITTING_SEEDS, SCORING_SEEDS = range(40), range(1000, 1030)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=["score", "fit"])
    parser.add_argument("sites", type=Path)
    arguments = parser.parse_args()
    seeds = FITTING_SEEDS if arguments.task == "fit" else SCORING_SEEDS
    chosen = [*cases.real(arguments.sites), *cases.dry(arguments.sites, seeds[0]), *cases.synthetic(seeds)]
    left_out = fitting.fit(chosen) if arguments.task == "fit" else {}
    figures = []
    for case in chosen:
        water_models.weights().update(left_out.get(case.landscape, {}))
        figures.append(scoring.score(case))
    print(scoring.table(chosen, figures))


if __name__ == "__main__":
    main()
