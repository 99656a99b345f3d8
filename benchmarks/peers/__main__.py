"""Time and error of pgsnakes and of what a user would pick instead, on misplaced maps of the real sites.

Each peer is tried with several settings, and the one that leaves the least of these same maps wrong counts.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import psycopg
import shapely
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from benchmarks import cases
from benchmarks.cases import Case
from benchmarks.peers import routing
from benchmarks.peers.crops import Crop, crops
from benchmarks.peers.paths import FlowRouting, LeastCost
from benchmarks.peers.snake import Snake
from benchmarks.speed import backend
from pgsnakes._common.progress import console
from pgsnakes._postgres.server.private import PrivateServer
from pgsnakes._review.drawing import AFTER
from tools.fit.sites import sites as real_sites

Lines = Sequence[shapely.Geometry]
Peer = Callable[[Sequence[Crop], str], tuple[Lines, float]]

SITES = {
    "road": ("quebec", "lozere", "delft-dtm", "slovenia", "village", "suburb", "rural"),
    "stream": ("cole", "sinsinawa", "oostrum"),
}
CUT = {"road": 0, "stream": 15}
"""Metres over which the map's lines are smoothed, as a small-scale map cuts the bends of a creek."""
SNAKES = [
    Snake(*stiffness, smoothing) for stiffness in ((0.01, 10, 3), (0.01, 10, 1), (0.001, 1, 1)) for smoothing in (2, 4)
]
PATHS = [LeastCost(*setting) for setting in product((10, 15, 25), (2, 4), (0.5, 1.5))]
PEERS: dict[str, dict[str, Sequence[Peer]]] = {
    "road": {
        "scikit-image's snake": SNAKES,
        "Least-cost path": PATHS,
    },
    "stream": {
        "scikit-image's snake": SNAKES,
        "Least-cost path": PATHS,
        "Flow routing": [FlowRouting(each.corridor, each.burn, each.breach) for each in routing.SETTINGS],
    },
}
COLOURS = (AFTER, "#e08214", "#1b7837", "#8e4aa8")


@dataclass(frozen=True, order=True)
class Score:
    """Means over the sites."""

    wrong: float
    """Per cent of the reference."""
    rms: float
    pace: float
    """CPU milliseconds for a kilometre, of all sites together."""
    setting: str = ""


def score(maps: Sequence[Case], results: Sequence[tuple[Lines, float]], setting: str = "") -> Score:
    errors = [case.errors(lines) for case, (lines, _) in zip(maps, results, strict=True)]
    return Score(
        100 * float(np.mean([np.mean(error > cases.WRONG) for error in errors])),
        float(np.mean([np.sqrt(np.mean(error**2)) for error in errors])),
        1000 * sum(seconds for _, seconds in results) / sum(case.km for case in maps),
        setting,
    )


def misplaced_maps(connection: psycopg.Connection, root: Path, kind: str, km: float) -> Iterator[Case]:
    for name in SITES[kind]:
        case = cases.load_site(connection, name, real_sites(root)[name]).first(km)
        yield case if name == "quebec" else case.with_map(cases.warped(case.mapped, CUT[kind]))


def contest(connection: psycopg.Connection, maps: Sequence[Case]) -> dict[str, list[Score]]:
    """For each method the scores of its settings, the best first."""

    def ours(case: Case) -> tuple[Lines, float]:
        seconds = backend.adapt(connection, case).cpu
        return backend.adapted_lines(connection), seconds

    ours(maps[0])  # The first run of a session also compiles the SQL functions.
    scores = {"pgsnakes": [score(maps, [ours(case) for case in maps], "The defaults")]}
    kind, images = maps[0].kind, [crops(connection, case) for case in maps]
    for name, peers in PEERS[kind].items():
        scores[name] = sorted(score(maps, [peer(each, kind) for each in images], repr(peer)) for peer in peers)
    return scores


def race(connection: psycopg.Connection, case: Case, rounds: int = 3) -> str:
    """A row for a whole site: the median times and the errors of pgsnakes and the quick snake, in turns."""
    images, seconds = crops(connection, case), []
    for _ in range(rounds):
        lines, peer = Snake()(images, case.kind)
        seconds.append((backend.adapt(connection, case).cpu, peer))
    errors = [case.rms(each) for each in (backend.adapted_lines(connection), lines)]
    figures = " | ".join(f"{figure:.2f}" for figure in (*np.median(seconds, axis=0), *errors))
    return f"| {case.name} | {case.km:.1f} | {figures} |"


def plot(results: dict[str, tuple[Score, dict[str, list[Score]]]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, (kind, (untouched, scores)) in zip(figure.subplots(1, 2), results.items(), strict=True):
        axes.axhline(untouched.wrong, color="gray", linestyle=":", label="The map as it was")
        for (name, (best, *others)), colour in zip(scores.items(), COLOURS, strict=False):
            axes.scatter([each.pace for each in others], [each.wrong for each in others], 14, colour, alpha=0.35)
            axes.scatter(best.pace, best.wrong, 70, colour, label=name, clip_on=False)
        axes.set(xscale="log", ylim=(0, None), title=f"{kind.title()}s", xlabel="CPU milliseconds for a kilometre")
        axes.set_xticks([10, 30, 100, 300, 1000])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, fontsize=9, frameon=False)
    figure.supylabel(f"Per cent over {cases.WRONG:g} m off", fontsize=10)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    cases.sites_argument(parser)
    parser.add_argument("--km", type=float, default=5, help="the most that is taken of each site")
    parser.add_argument("--plot", type=Path, help="where to draw the result")
    parser.add_argument("--quick", nargs="+", metavar="SITE", help="race the quick snake on these whole sites instead")
    arguments, results = parser.parse_args(), {}
    console.quiet = True
    with PrivateServer().scratch() as url, backend.warm_backend(url) as connection:
        if arguments.quick:
            print(cases.heading("Site | km | pgsnakes, s | Quick snake, s | pgsnakes, RMS in m | The snake, RMS in m"))
            for name in arguments.quick:
                case = cases.shifted(cases.load_site(connection, name, real_sites(arguments.sites)[name]))
                print(race(connection, case), flush=True)
            return
        print(cases.heading("Kind | Method | Wrong, % | RMS, m | ms/km | Best setting"))
        for kind in SITES:
            maps = list(misplaced_maps(connection, arguments.sites, kind, arguments.km))
            untouched, scores = results[kind] = score(maps, [(c.mapped, 0) for c in maps]), contest(connection, maps)
            for name, (best, *_) in {"The map as it was": [untouched], **scores}.items():
                print(f"| {kind} | {name} | {best.wrong:.1f} | {best.rms:.1f} | {best.pace:.0f} | {best.setting} |")
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
