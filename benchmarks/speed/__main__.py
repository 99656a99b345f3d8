"""Times every feature through SQL, the command line and Python, on a small and a large input, beside release 0.2.0.

The two versions take turns, so that a machine whose speed varies slows both alike. SQL is timed in a session that has
imported the solver. A command or a Python program is timed whole, with the backends that serve it.
"""

import argparse
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import cases
from benchmarks.speed import backend, land, release
from benchmarks.speed.backend import Cost
from benchmarks.speed.bench import Bench, bench
from benchmarks.speed.features import FEATURES, Feature
from tools.fit.sites import sites


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    cases.sites_argument(parser, required=False)
    parser.add_argument("--site", nargs="+", default=[], help="real sites to take, in place of synthetic land")
    parser.add_argument("--pieces", type=int, nargs="+", default=[4, 40], help="sizes of the land, in 0.59 km²")
    parser.add_argument("--seed", type=int, default=2027, help="of the land")
    parser.add_argument("--only", default="", metavar="PATTERN", help="to be found in a row's `feature, way`")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median counts")
    parser.add_argument("--alone", action="store_true", help="leave out release 0.2.0")
    parser.add_argument("--profile", action="store_true", help="print where the SQL features spend their time instead")
    arguments = parser.parse_args()
    gridded = [name for name, site in sites(arguments.sites).items() if not site.cloud] if arguments.sites else []
    if not set(arguments.site) <= set(gridded):
        parser.error(f"--site needs the folder of real sites, and takes those with a DTM: {' '.join(gridded)}")
    return arguments


def medians(benches: Sequence[Bench], feature: Feature, rounds: int) -> list[Cost]:
    """Each bench has a new backend, so that its peak of memory is the feature's own."""
    with ExitStack() as stack:
        sessions = [(each, stack.enter_context(backend.warm_backend(each.url))) for each in benches]
        costs = [[each.time(connection, feature) for each, connection in sessions] for _ in range(rounds)]
    return [Cost(*each) for each in np.median(costs, axis=0)]


def row(feature: Feature, inputs: Sequence[Sequence[Bench]], rounds: int) -> str:
    """Each input has a bench of this checkout, and perhaps then one of the release."""
    cells, costs = [feature.name, feature.way], []
    for benches in inputs:
        now, *released = medians(benches[:1] if feature.is_new else benches, feature, rounds)
        cells += [f"{now.cpu:.2f}", "".join(f"{each.cpu / now.cpu:.1f}" for each in released)]
        costs.append(now)
    first, last = costs[0], costs[-1]
    return f"| {' | '.join(cells)} | {last.cpu / first.cpu:.1f} | {last.wall:.2f} | {last.megabytes:.0f} |"


def main() -> None:
    arguments = parse_arguments()
    features = [each for each in FEATURES if re.search(arguments.only, f"{each.name}, {each.way}")]
    with_points = any("--points" in each.text for each in features)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        lands = [land.real(name, sites(arguments.sites)[name], folder / name) for name in arguments.site]
        lands = lands or [land.synthetic(n, arguments.seed, folder / str(n), with_points) for n in arguments.pieces]
        versions = [release.current()]
        if not (arguments.alone or arguments.profile):
            versions.append(stack.enter_context(release.released()))
        inputs = [[stack.enter_context(bench(version, each)) for version in versions] for each in lands]
        features = [each for each in features if all(set(each.layers) <= set(one.layers) for one in lands)]
        if arguments.profile:
            for feature in (each for each in features if each.way == "SQL"):
                with backend.warm_backend(inputs[-1][0].url) as connection:
                    inputs[-1][0].time(connection, feature)
                    inputs[-1][0].prepare(connection, feature)
                    print(feature.name, backend.profile(connection, feature.text))
            return
        sizes = "".join(f" | CPU on {each.name}, s | Times as fast as 0.2.0" for each in lands)
        print(cases.heading(f"Feature | Way{sizes} | Last over first | Last on the clock, s | Peak memory, MB"))
        for feature in features:
            print(row(feature, inputs, arguments.rounds), flush=True)


if __name__ == "__main__":
    main()
