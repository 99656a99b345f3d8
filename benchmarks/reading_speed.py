"""Usage: python -m benchmarks.reading_speed SITES [SITE ...]

The CPU time of measure_roads and assess_roads on real sites, taking turns with release 0.2.0.
"""

import sys
from contextlib import ExitStack
from pathlib import Path

from benchmarks import cases
from benchmarks.speed.backend import cost_of, fresh_layer, warm_backend
from benchmarks.speed.release import released_database
from pgsnakes._common.progress import console
from pgsnakes._postgres.server.private import PrivateServer
from tools.fit.sites import sites

ROUNDS = 3


def main(root: str, *names: str) -> None:
    console.quiet = True
    print("| Site | Verb | Release 0.2.0, s | Now, s |")
    with ExitStack() as stack:
        urls = [stack.enter_context(each) for each in (released_database(), PrivateServer().scratch())]
        backends = [stack.enter_context(warm_backend(url)) for url in urls]
        for name in names or ("molndal-all", "amsterdam"):
            for connection in backends:
                case = cases.load_site(connection, name, sites(Path(root))[name])
                fresh_layer(connection, case)
            for verb in ("measure_roads", "assess_roads"):
                call = f"SELECT {verb}('adapted', %s)"
                times = [[cost_of(each, call, case.survey).cpu for each in backends] for _ in range(ROUNDS)]
                print(f"| {name} | {verb} | {' | '.join(f'{min(each):.2f}' for each in zip(*times, strict=True))} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
