"""The bodies of the PL/Python functions."""

import json

import numpy as np

from snakecore import wkb
from snakecore.jobs import blocks, seams
from snakecore.jobs.options import solver_settings
from snakecore.jobs.staging import flag_record
from snakecore.jobs.survey import SurveySource
from snakecore.server.backend import query, sql_errors, ticker


@sql_errors()
def check_options(kind: str, search_radius: float, options: str) -> None:
    solver_settings(query, kind, search_radius, options)


@sql_errors()
def solve_block(run_id: int, block: int) -> None:
    blocks.solve_block(query, run_id, block, ticker(f"block {block}"))


@sql_errors()
def adapt_wkb(data: bytes, ties: str, survey: str, kind: str, search_radius: float, options: str) -> bytes:
    settings = solver_settings(query, kind, search_radius, options)
    return blocks.adapt_geometry(data, json.loads(ties), SurveySource(query, survey), settings, ticker("the geometry"))


def mend_line(
    data: bytes, parts: list[int], vertices: list[int], xs: list[float], ys: list[float], held: list[bool], unit: float
) -> tuple[bytes, str]:
    targets = np.column_stack([xs, ys])
    geometry, flags = seams.mend(wkb.decode(data), np.array(parts), np.array(vertices), targets, np.array(held), unit)
    return wkb.encode(geometry), json.dumps([flag_record(flag, unit) for flag in flags])
