"""Running a verb on a table from a file that may have been adapted before."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import psycopg
from psycopg.rows import dict_row
from psycopg.types.json import Json

from pgsnakes._features.companions import Flag
from pgsnakes._features.layer import Layer
from pgsnakes._features.reproject import Reprojection
from pgsnakes._runs.verdicts import CLEAR_SHIFT, Verdict, combined

Summary = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    run_id: int
    """The run that has written the table."""
    summary: Summary
    """Of a run that has the verdicts and the open flags of all features, also of those that stayed."""
    verdicts: dict[int, Verdict]
    """By index."""


@dataclass(frozen=True)
class Past:
    """What a layer brings along from earlier runs."""

    layer: Layer
    verdicts: Mapping[int, Verdict]
    """By index."""
    held: Collection[int]
    """The indices of the features that are to stay."""
    flags: Sequence[Flag]
    """The places of the verdicts."""
    reprojection: Reprojection


def adapt_again(
    connection: psycopg.Connection,
    run: Callable[[Sequence[Collection[int]]], tuple[int, list[Summary]]],
    pasts: Sequence[Past],
) -> list[Outcome]:
    """`run` adapts the layers together, each without the features at some indices.

    It returns the run that undoes all of that, and the summary of each layer's own.
    """
    run_id, summaries = run([past.held for past in pasts])
    found = [_results(connection, past.layer, each["run_id"]) for past, each in zip(pasts, summaries, strict=True)]
    slight = [
        {index: result for index, result in own.items() if index in past.verdicts and _is_slight(result)}
        for past, own in zip(pasts, found, strict=True)
    ]
    if any(result.is_moved for own in slight for result in own.values()):
        connection.execute("SELECT snakes.revert_run(%s)", [run_id])
        _, summaries = run([{*past.held, *own} for past, own in zip(pasts, slight, strict=True)])
        found = [
            {index: replace(result, is_moved=False) for index, result in own.items()}
            | _results(connection, past.layer, summary["run_id"])
            for past, own, summary in zip(pasts, slight, summaries, strict=True)
        ]
    return [_outcome(connection, *each) for each in zip(pasts, summaries, found, strict=True)]


def _is_slight(result: "_Result") -> bool:
    return (result.verdict.shift or 0) < CLEAR_SHIFT


def _outcome(connection: psycopg.Connection, past: Past, summary: Summary, results: Mapping[int, "_Result"]) -> Outcome:
    layer, earlier = past.layer, past.verdicts
    if not earlier:
        return Outcome(summary["run_id"], summary, {index: result.verdict for index, result in results.items()})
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
    arguments = [summary["run_id"], Json(rows), Json(_projected(past.flags, past.reprojection))]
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
