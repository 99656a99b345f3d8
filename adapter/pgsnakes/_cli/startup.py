"""Making the `pgsnakes` program start and end sooner. None of this is for a process that is not its own."""

import atexit
import gc
import os
import sys

UNUSED = ("pandas", "geopandas")
"""No command needs these, but pyogrio and pyarrow import them if they are installed, which takes 0.3 s."""

COLLECT_AFTER = 200_000
"""New objects. At Python's default of 700, a tenth of the time of imports goes into looking for garbage."""


class _Absent:
    """A finder for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in UNUSED:
            raise ModuleNotFoundError(f"the pgsnakes program does not use {name}", name=name)


def shorten_startup() -> None:
    # The matrices of the solvers and of training are small, so a pool of threads would only spin on other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _Absent())  # type: ignore[arg-type]
    gc.set_threshold(COLLECT_AFTER)
    atexit.register(gc.freeze)  # or Python would search all modules for garbage once more
