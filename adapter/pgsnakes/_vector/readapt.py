"""Running a verb on a table from a file that may have been adapted before."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psycopg
from psycopg.rows import dict_row
from psycopg.types.json import Json

from pgsnakes._vector.companions import Flag
from pgsnakes._vector.layer import Layer
from pgsnakes._vector.reproject import Reprojection
from pgsnakes._vector.verdicts import CLEAR_SHIFT, Verdict, combined

Summary = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    run_id: int
    """The run that has written the table."""
    summary: Summary
    """Of a run that has the verdicts and the open flags of all features, also of those that stayed."""
    verdicts: dict[int, Verdict]
    """By index."""


def adapt_again(
    connection: psycopg.Connection,
    run: Callable[[Collection[int]], Summary],
    layer: Layer,
    earlier: Mapping[int, Verdict],
    held: Collection[int],
    flags: Sequence[Flag],
    reprojection: Reprojection,
) -> Outcome:
    """`run` adapts all features but those at some indices. `flags` are the places of the `earlier` verdicts."""
    summary = run(held)
    results = _results(connection, layer, summary["run_id"])
    if not earlier:
        return Outcome(summary["run_id"], summary, {index: result.verdict for index, result in results.items()})
    slight = {
        index: _Result(result.verdict, result.run_id, False)
        for index, result in results.items()
        if index in earlier and (result.verdict.shift or 0) < CLEAR_SHIFT
    }
    if any(results[index].is_moved for index in slight):
        connection.execute("SELECT snakes.revert_run(%s)", [summary["run_id"]])
        summary = run({*held, *slight})
        results = slight | _results(connection, layer, summary["run_id"])

    verdicts, rows = {}, []
    for index in sorted({*earlier, *results}):
        result = results.get(index)
        verdict = combined(earlier.get(index), result.verdict if result else None, bool(result and result.is_moved))
        verdicts[index] = verdict
        is_new = result is not None and verdict is not earlier.get(index)
        old_codes = set(earlier[index].flags) & set(verdict.flags) if index in earlier else set()
        rows.append(
            vars(verdict)
            | {"feature_key": str(layer.ids[index]), "judged_in": result.run_id if result and is_new else None}
            | {"earlier_codes": sorted(old_codes)}
        )
    query = "SELECT * FROM snakes._with_earlier_verdicts(%s, %s, %s)"
    arguments = [summary["run_id"], Json(rows), Json(_projected(flags, reprojection))]
    [whole] = psycopg.Cursor(connection, row_factory=dict_row).execute(query, arguments)
    return Outcome(summary["run_id"], whole, verdicts)


@dataclass(frozen=True)
class _Result:
    verdict: Verdict
    run_id: int
    is_moved: bool


def _results(connection: psycopg.Connection, layer: Layer, run_id: int) -> dict[int, _Result]:
    query = """SELECT feature_key::bigint, moved, status, flags, confidence, shift FROM snakes.changes
               WHERE run_id = %s AND status IS NOT NULL"""
    rows = connection.execute(query, [run_id], binary=True).fetchall()
    indices = np.searchsorted(layer.ids, [row[0] for row in rows]).tolist()
    return {
        index: _Result(Verdict(status, tuple(codes), confidence, shift), run_id, is_moved)
        for index, (_, is_moved, status, codes, confidence, shift) in zip(indices, rows, strict=True)
    }


def _projected(flags: Sequence[Flag], reprojection: Reprojection) -> list[dict[str, Any]]:
    places = reprojection.forward([flag.geometry for flag in flags])
    proposals = reprojection.forward([flag.proposal for flag in flags])
    return [
        {"feature_key": str(flag.feature_id), "code": flag.code, "value": flag.value}
        | {"geom": place and place.hex(), "proposal": proposal and proposal.hex()}
        for flag, place, proposal in zip(flags, places, proposals, strict=True)
    ]
