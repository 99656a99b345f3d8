"""How near the roads and streams of the real sites end to their references, and what is flagged. Prints Markdown.

The model and the defaults were fitted on these same sites. docs/accuracy.md defines the figures.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import psycopg
import shapely

from benchmarks import cases
from benchmarks.cases import WRONG, Case
from benchmarks.road_sites import Site
from benchmarks.speed import backend
from pgsnakes._progress import console
from pgsnakes._server.private import PrivateServer

HARM = 2.0
"""Metres by which a wrong line must have become worse to count as harmed."""
FLAG_REACH = 10.0
"""Metres around a flag that an operator sees too."""
STARTS = ("As it came", "Shifted", "Warped", "Cut and warped")
SHARES = ("Wrong before", "Wrong", "Harmed", "Missed", "Flagged", "Moved again")
_DOUBTS = """
    SELECT geom FROM snakes.flags WHERE run_id = %(run)s
    UNION ALL SELECT geom FROM adapted WHERE qa_status IN ('not_found', 'no_data')"""

Figures = dict[str, float]


def misplaced(case: Case) -> Iterator[Case]:
    """One case for each of the STARTS."""
    yield case
    yield case.with_map(shapely.transform(case.mapped, lambda xy: xy + np.array([9, -7])))
    yield case.with_map(cases.warped(case.mapped))
    yield case.with_map(cases.warped(case.mapped, cut=15))


def measure(connection: psycopg.Connection, case: Case, site: Site, options: str = "{}") -> Figures:
    """Metres, and the SHARES in per cent."""
    backend.fresh_layer(connection, case)
    for name in site.stated:
        connection.execute(f"ALTER TABLE adapted ADD {name} text")
        values = [None if value is None else str(value) for value in site.columns[name]]
        connection.execute(f"UPDATE adapted SET {name} = (%s::text[])[id + 1]", [values])
    statement = "SELECT run_id FROM adapt_network('adapted', %s, %s, options => %s)", [case.survey, case.kind, options]
    [(run,)] = connection.execute(*statement)
    lines = backend.adapted_lines(connection)
    doubts = shapely.STRtree(shapely.from_wkb([data for (data,) in connection.execute(_DOUBTS, {"run": run})]))
    connection.execute(*statement)
    places = cases.stations(lines)
    flagged = np.isin(np.arange(len(places)), doubts.query(places, "dwithin", FLAG_REACH)[0])
    seen = flagged[shapely.STRtree(places).query_nearest(case.reference, all_matches=False)[1]]
    again = shapely.distance(places, shapely.multilinestrings(backend.adapted_lines(connection))) > 1
    before, after = case.errors(case.mapped), case.errors(lines)
    wrong = after > WRONG
    shares = before > WRONG, wrong, wrong & (after > before + HARM), wrong & ~seen, flagged, again
    metres = {"before": case.rms(case.mapped), "rms": case.rms(lines), "median": float(np.median(after))}
    return metres | {name: 100 * float(share.mean()) for name, share in zip(SHARES, shares, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    cases.sites_argument(parser)
    parser.add_argument("--only", nargs="+", metavar="SITE", help="leave out the other sites")
    parser.add_argument("--options", default="{}", help='of adapt_network, such as {"method": "thesis"}')
    arguments = parser.parse_args()
    console.quiet = True
    pools: dict[tuple[str, str], list[Figures]] = {}
    print(cases.heading(f"Site | km | RMS of the map as it came | {' | '.join(STARTS)}"))
    with PrivateServer().scratch() as url, psycopg.connect(url, autocommit=True) as connection:
        for name, site in cases.line_sites(arguments.sites).items():
            if arguments.only and name not in arguments.only:
                continue
            case = cases.load_site(connection, name, site)
            results = [measure(connection, each, site, arguments.options) for each in misplaced(case)]
            for start, figures in zip(STARTS, results, strict=True):
                pools.setdefault((case.kind, start), []).append(figures)
            cells = [f"{each['rms']:.1f} m, {each['Wrong']:.0f} %" for each in results]
            print(f"| {name} | {case.km:.1f} | {results[0]['before']:.1f} m | {' | '.join(cells)} |", flush=True)
    print("\n" + cases.heading(f"Kind | Map | Median, m | {' | '.join(SHARES)}"))
    for (kind, start), pool in pools.items():
        means = {name: np.mean([figures[name] for figures in pool]) for name in pool[0]}
        print(f"| {kind} | {start} | {means['median']:.1f} | {' | '.join(f'{means[n]:.1f} %' for n in SHARES)} |")


if __name__ == "__main__":
    main()
