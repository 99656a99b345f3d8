"""The evidence models: one on synthetic land alone, and from it one for each fold and one on all land."""

from functools import cache
from pathlib import Path

import numpy as np

from snakecore.evidence import model
from tools.fit import examples, training
from tools.fit.sites import sites

SYNTHETIC_LANDS = 3000
STEPS = {"synthetic": 6000, "fold": 7000, "all": 30000}
RATE = 5e-3


def fitted(root: Path, work: Path, name: str) -> model.Weights:
    """The model `synthetic`, `all`, or `fold-N`, which has not seen that fold. It is kept in the folder `work`."""
    kept, (stage, _, fold) = work / f"{name}.json", name.partition("-")
    if not kept.exists():
        seen = [each for each in sites(root).items() if stage != "synthetic" and str(each[1].fold) != fold]
        start = fitted(root, work, "synthetic") if seen else training.random_weights(np.random.default_rng(0))
        real = [land for each in seen for land in examples.real_lands(*each, work)]
        kept.write_text(model.to_json(training.train(start, _synthetic(), real, STEPS[stage], RATE, seed=len(seen))))
    return model.from_json(kept.read_text())


@cache
def _synthetic() -> list[examples.Land]:
    return [examples.synthetic_land(seed) for seed in range(SYNTHETIC_LANDS)]
