"""The whole SELECT adapt_network on one core, beside release 0.2.0, scikit-image's snake and only reading the tiles.

Times are CPU time unless they say otherwise. The cases are real sites, a synthetic `country` and a dense synthetic
`town`. What a row compares takes turns, so that a machine whose speed varies slows all alike.
"""

import argparse
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
import psycopg

from benchmarks import cases
from benchmarks.cases import Case, heading
from benchmarks.peers.crops import crops
from benchmarks.peers.snake import Snake
from benchmarks.speed import backend, blocks, region
from benchmarks.speed.release import released_database
from benchmarks.speed.tables import KNOWN, available, load_case
from pgsnakes._common.progress import console
from pgsnakes._postgres.server.private import PrivateServer

COLUMNS = (
    "Case | km | ms/km | Time against 0.2.0 | Times as fast as scikit-image | Times the floor"
    " | The same, map within 3 m | RMS, m: map | Result | 0.2.0"
)
GROWTH_COLUMNS = "Case | km | CPU, s | ms/km | Peak memory, MB"
PEER_KM = 5
"""The snake gets only the first lines of a longer map. Its time is proportional to their length."""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    cases.sites_argument(parser, required=False)
    parser.add_argument("--cases", nargs="+", choices=KNOWN, default=KNOWN)
    parser.add_argument("--km", type=float, default=50, help="of road in a synthetic region")
    parser.add_argument("--search-radius", type=float, default=30)
    parser.add_argument("--options", default="{}", help="those of adapt_network, as JSON")
    parser.add_argument("--seconds", type=float, default=10, help="for which a case is repeated; the median counts")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--growth", action="store_true", help="compare a region with ten times its road instead")
    instead.add_argument("--blocks", action="store_true", help="measure two workers, and the seams, instead")
    instead.add_argument("--profile", action="store_true", help="print a profile of the backend's Python instead")
    return parser.parse_args()


def in_turns(runs: dict[str, Callable[[], float]], seconds: float) -> dict[str, float]:
    """The median CPU time of each run. The least would favour a short run on a machine whose speed varies."""
    rounds: list[list[float]] = []
    while not rounds or np.sum(rounds) < seconds:
        rounds.append([run() for run in runs.values()])
    return dict(zip(runs, np.median(rounds, axis=0).tolist(), strict=True))


def compared(url: str, released_url: str, case: Case, arguments: argparse.Namespace) -> str:
    """One row of the main table."""
    radius, options = arguments.search_radius, arguments.options
    sample = case.first(PEER_KM)
    with backend.warm_backend(url) as now, backend.warm_backend(released_url) as released:
        for connection in (now, released):  # The first run of a session also compiles the SQL functions.
            backend.adapt(connection, case.with_map(case.mapped[:1]))
        images = crops(now, sample)
        runs = {
            "floor": lambda: backend.floor(now, case, radius).cpu,
            "close": lambda: backend.adapt(now, case.with_map(case.close), radius, options).cpu,
            "now": lambda: backend.adapt(now, case, radius, options).cpu,
            "released": lambda: backend.adapt(released, case, radius).cpu,
            "peer": lambda: Snake()(images, case.kind)[1],
        }
        if case.close is None:
            del runs["close"]
        cpu = in_turns(runs, arguments.seconds)
        errors = [case.rms(lines) for lines in (case.mapped, *map(backend.adapted_lines, (now, released)))]
    cells = [
        f"{case.name} | {case.km:.1f} | {1000 * cpu['now'] / case.km:.0f} | {cpu['now'] / cpu['released']:.2f}",
        f"{cpu['peer'] / sample.km / (cpu['now'] / case.km):.1f} | {cpu['now'] / cpu['floor']:.0f}",
        f"{cpu['close'] / cpu['floor']:.0f}" if "close" in cpu else "",
        *(f"{error:.2f}" for error in errors),
    ]
    return f"| {' | '.join(cells)} |"


def growth(url: str, whole: Case, arguments: argparse.Namespace) -> str:
    """Two rows and their ratio. The tenth runs before and after the whole, and each in a backend of its own."""
    tenth, costs = region.tenth_of(whole), []
    for case in (tenth, whole, tenth):
        with backend.warm_backend(url) as connection:
            backend.adapt(connection, case.with_map(case.mapped[:1]))
            costs.append(backend.adapt(connection, case, arguments.search_radius, arguments.options))
    small, large = (costs[0].cpu + costs[2].cpu) / 2, costs[1].cpu
    rows = [
        f"| {case.name} | {case.km:.0f} | {cpu:.1f} | {1000 * cpu / case.km:.0f} | {cost.megabytes:.0f} |"
        for case, cpu, cost in ((tenth, small, costs[0]), (whole, large, costs[1]))
    ]
    return "\n".join([*rows, f"\n{whole.km / tenth.km:.1f} times the network takes {large / small:.1f} times as long."])


def main() -> None:
    arguments = parse_arguments()
    radius, options = arguments.search_radius, arguments.options
    console.quiet = True
    with ExitStack() as stack:
        url = stack.enter_context(PrivateServer().scratch())

        def load(url: str, name: str, km: float = arguments.km) -> Case:
            with psycopg.connect(url, autocommit=True) as connection:
                return load_case(connection, name, arguments.sites, km)

        names = available(arguments.cases, arguments.sites)
        if arguments.growth:
            print(heading(GROWTH_COLUMNS), growth(url, load(url, "country", 10 * arguments.km), arguments), sep="\n")
        elif arguments.profile:
            for name in names:
                with backend.warm_backend(url) as profiled:
                    backend.adapt(profiled, (case := load(url, name)).with_map(case.mapped[:1]))
                    print(name, backend.profile(profiled, case, radius, options))
        elif arguments.blocks:
            print(heading(blocks.COLUMNS))
            for name in names:
                print(blocks.row(url, load(url, name), radius, options), flush=True)
        else:
            released_url = stack.enter_context(released_database())
            print(heading(COLUMNS))
            for name in names:
                load(released_url, name)
                print(compared(url, released_url, load(url, name), arguments), flush=True)


if __name__ == "__main__":
    main()
