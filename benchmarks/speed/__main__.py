"""The whole SELECT adapt_network on one core, beside scikit-image and beside only reading the tiles.

Times are CPU time unless they say otherwise. The cases are the real sites in ../shared, a synthetic `country` with a
tenth of it, and a dense synthetic `town`.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import TypeVar

import psycopg

from benchmarks.speed import backend, blocks, cases, region
from benchmarks.speed.cases import Case
from benchmarks.speed.peer import PeerRun, run_peer
from pgsnakes._progress import console
from pgsnakes._server.private import PrivateServer

COLUMNS = (
    "Case | km | SELECT, s | Wall, s | ms/km | Floor, ms/km | Times the floor | Peak, MB | Map's RMS, m | RMS, m"
    " | Peer, ms/km | Times faster | Peer's RMS, m"
)
REPEAT_BELOW = 15.0
"""Seconds, for all repeats of a measurement together."""

Timed = TypeVar("Timed", backend.Cost, PeerRun)


def parse_arguments() -> argparse.Namespace:
    known = [*cases.SITES, *region.LANDSCAPES]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=known, default=known)
    parser.add_argument("--km", type=float, default=1000, help="of road in the country; the town has a fifth of it")
    parser.add_argument("--peer-km", type=float, default=10, help="the peer's sample of a region; 0 leaves it out")
    parser.add_argument("--search-radius", type=float, default=30)
    parser.add_argument("--options", default="{}", help="those of adapt_network, as JSON")
    parser.add_argument("--repeats", type=int, default=10, help=f"within {REPEAT_BELOW:g} s; the median counts")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--blocks", action="store_true", help="measure two workers, and the seams, instead")
    instead.add_argument("--profile", action="store_true", help="print a profile of the backend's Python instead")
    return parser.parse_args()


def load_cases(connection: psycopg.Connection, arguments: argparse.Namespace) -> Iterator[Case]:
    for name in arguments.cases:
        if name == "town":
            yield region.load_region(connection, name, arguments.km / 5)
        elif name == "country":
            country = region.load_region(connection, name, arguments.km)
            if not arguments.profile:
                yield region.tenth_of(connection, country)
            yield country
        elif cases.FOLDER.is_dir():
            yield cases.load_site(connection, name)
        else:
            print(f"| {name}: left out, because ../shared is absent |")


def rms(connection: psycopg.Connection, layer: str, case: Case) -> float:
    """From the reference to a layer. In a region, for the lines that the peer had, or 200 random ones."""
    chosen = "true"
    if case.is_synthetic:
        sample = f"SELECT id FROM {case.name}_map ORDER BY md5(id::text) LIMIT 200"
        chosen = f"id IN ({'SELECT id FROM peer' if layer == 'peer' else sample})"
    with connection.transaction(force_rollback=True):
        connection.execute(f"CREATE TABLE sample AS SELECT * FROM {case.name}_reference WHERE {chosen}")
        [(value,)] = connection.execute("SELECT rms FROM snakes.compare(%s, 'sample', spacing => 3)", [layer])
    return value


def median_of(repeats: int, run: Callable[[], Timed]) -> Timed:
    """Not the best, which would favour a short run over a long one on a machine whose speed varies."""
    results = [run()]
    while len(results) < repeats and sum(each.cpu for each in results) < REPEAT_BELOW:
        results.append(run())
    return sorted(results, key=lambda each: each.cpu)[(len(results) - 1) // 2]


def measure(url: str, case: Case, arguments: argparse.Namespace) -> tuple[float, backend.Cost]:
    """Print one row of the table, and return the kilometres and what they cost."""
    with backend.warm_backend(url) as connection:
        [(km,)] = connection.execute(f"SELECT sum(ST_Length(geom)) / 1000 FROM {case.name}_map")
        radius = arguments.search_radius
        ours = median_of(arguments.repeats, lambda: backend.adapt(connection, case, radius, arguments.options))
        floor = median_of(arguments.repeats, lambda: backend.floor(connection, case, radius))
        row = (
            f"| {case.name} | {km:.1f} | {ours.cpu:.2f} | {ours.wall:.2f} | {1000 * ours.cpu / km:.0f}"
            f" | {1000 * floor.cpu / km:.2f} | {ours.cpu / floor.cpu:.0f} | {ours.megabytes:.0f}"
            f" | {rms(connection, f'{case.name}_map', case):.2f} | {rms(connection, 'adapted', case):.2f} |"
        )
        if arguments.peer_km and not case.name.endswith("_tenth"):
            peer = median_of(arguments.repeats, lambda: run_peer(connection, case, arguments.peer_km))
            rate = peer.cpu / peer.km
            row += f" {1000 * rate:.0f} | {rate / (ours.cpu / km):.1f} | {rms(connection, 'peer', case):.2f} |"
        else:
            row += " | | |"
    print(row, flush=True)
    return km, ours


def main() -> None:
    arguments, measured = parse_arguments(), {}
    console.quiet = True
    with PrivateServer().scratch() as url, psycopg.connect(url, autocommit=True) as connection:
        if not arguments.profile:
            columns = blocks.COLUMNS if arguments.blocks else COLUMNS
            print(f"| {columns} |\n|{'---|' * (columns.count('|') + 1)}")
        for case in load_cases(connection, arguments):
            if arguments.profile:
                with backend.warm_backend(url) as profiled:
                    print(case.name, backend.profile(profiled, case, arguments.search_radius, arguments.options))
            elif arguments.blocks:
                print(blocks.row(url, case, arguments.search_radius, arguments.options), flush=True)
            else:
                measured[case.name] = measure(url, case, arguments)
    if "country" in measured:
        (km, whole), (tenth_km, tenth) = measured["country"], measured["country_tenth"]
        print(f"\n{km / tenth_km:.1f} times the network takes {whole.cpu / tenth.cpu:.1f} times as long.")


if __name__ == "__main__":
    main()
