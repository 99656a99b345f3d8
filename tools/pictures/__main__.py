"""Draw the pictures in docs/pictures anew, from synthetic scenes. It uses the private server."""

import argparse

from pgsnakes._common.progress import console
from pgsnakes._postgres.connection import scratch_database
from tools.pictures.flags import draw_flags
from tools.pictures.method import draw_method
from tools.pictures.results import draw_results

GROUPS = {"method": lambda _: draw_method(), "results": draw_results, "flags": draw_flags}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tools.pictures", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
    groups = parser.parse_args().only
    console.quiet = True
    with scratch_database() as connection:
        for group in groups:
            GROUPS[group](connection)
