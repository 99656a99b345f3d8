"""Fits both models of streams, on all landscapes and with each left out."""

from collections.abc import Sequence

from benchmarks.streams import fit_axis, fit_course
from benchmarks.streams.landscapes import Landscape, ditch_pair, synthetic
from benchmarks.streams.training import using
from snakecore.evidence.streams_model import Perceptron

SYNTHETIC = 90
"""Seeds from 0 up to this are for fitting. Figures come from others."""


def fit(real: Sequence[Landscape]) -> dict[str | None, dict[str, Perceptron]]:
    """The models by the landscape that they have not seen, and under None those that have seen all."""
    creeks = [synthetic(seed) for seed in range(SYNTHETIC)]
    shown = fit_axis.all_examples(real, [*creeks, *map(ditch_pair, range(15))])
    names = [None, *(land.name for land in real)]
    axes = {name: fit_axis.fit(shown, name) for name in names}

    # Lines without any channel, and lines through lakes, teach when to leave a line alone. Rivers teach when not to.
    creeks += [synthetic(SYNTHETIC + seed, width=2, depth=1e-3) for seed in range(8)]
    creeks += [synthetic(SYNTHETIC + 10 + seed, width=75 + 15 * seed) for seed in range(4)]
    creeks += [synthetic(SYNTHETIC + 20 + seed, width=16 + 4 * seed) for seed in range(12)]
    with using(axis=axes[None]):
        courses = fit_course.synthetic_examples(creeks)
    for land in real:
        # The courses come from an axis model that has not seen this land, as they will in use.
        with using(axis=axes[land.name]):
            courses += fit_course.real_examples(land)
    return {name: {"axis": axes[name], "course": fit_course.fit(courses, name)} for name in names}
