"""The bodies of the PL/Python functions."""

import json
from collections.abc import Iterator

import numpy as np

from snakecore.db import blocks, evidence, network, tuning
from snakecore.db.entry.backend import query, sql_errors, ticker
from snakecore.db.options import solver_settings
from snakecore.db.staging import flag_record
from snakecore.db.survey import SurveySource
from snakecore.errors import InputError
from snakecore.geometry import seams, wkb


def refusal(kind: str, search_radius: float | None, options: str) -> list[tuple[str, str, str, str]]:
    try:
        solver_settings(query, kind, search_radius, json.loads(options))
    except InputError as error:
        return [(error.sqlstate, error.message, error.detail or "The solver cannot use it.", error.hint)]
    return []


@sql_errors()
def solve_block(run_id: int, block: int) -> None:
    blocks.solve_block(query, run_id, block, ticker)


@sql_errors()
def adapt_wkb(data: bytes, ties: str, survey: str, kind: str, search_radius: float | None, options: str) -> bytes:
    given, tick = json.loads(options), ticker("adapting the geometry")
    settings, source = solver_settings(query, kind, search_radius, given), SurveySource(query, survey)
    return network.adapt_geometry(data, json.loads(ties), source, settings, given.get("accuracy"), tick)


def evidence_tiles(survey: str, kind: str, boxes: list[list[float]]) -> Iterator[bytes]:
    with sql_errors():
        yield from evidence.tiles(SurveySource(query, survey), kind, np.array(boxes), ticker("reading the evidence"))


@sql_errors()
def tune_again(run_id: int, survey: str) -> None:
    result = tuning.tune_run(query, run_id, ticker("tuning the survey's model again"))
    if result.had_enough:
        tuning.store(query, survey, result)


def woven(run_id: int, tolerance: float, has_land: bool, unit: float) -> list[tuple[int, bytes | None, str]]:
    from snakecore.db import moves  # A layer that belongs to no map is spared its imports.

    with sql_errors():
        rows = query("SELECT * FROM snakes._moves_in($1::bigint, NULL)", str(run_id))
        return list(moves.woven(rows, tolerance, has_land, unit, ticker("joining the networks of the map")))


def level_line(data: bytes, parts: list[int], vertices: list[int], zs: list[float]) -> bytes:
    return wkb.encode(seams.level(wkb.decode(data), np.array(parts), np.array(vertices), np.array(zs)))


def mend_line(
    data: bytes, parts: list[int], vertices: list[int], xs: list[float], ys: list[float], held: list[bool], unit: float
) -> tuple[bytes, str]:
    targets = np.column_stack([xs, ys])
    geometry, flags = seams.mend(wkb.decode(data), np.array(parts), np.array(vertices), targets, np.array(held), unit)
    return wkb.encode(geometry), json.dumps([flag_record(flag, unit) for flag in flags])


def with_xy(data: bytes, xs: list[float], ys: list[float]) -> bytes:
    geometry, done = wkb.decode(data), 0
    for path in geometry.paths:
        if len(path) and not np.isnan(path[0, 0]):
            path[:, 0], path[:, 1] = xs[done : done + len(path)], ys[done : done + len(path)]
            done += len(path)
    return wkb.encode(geometry)
