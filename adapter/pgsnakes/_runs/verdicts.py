"""What earlier runs have said of the features of a file, and what remains of that after another run.

A file has no history to start from. So a feature stays as it is while its lidar and its request do, and the flags on a
move stay open until an operator decides.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from pgsnakes._features.layer import Layer
from pgsnakes._features.qa import COLUMNS, VERDICTS

CLEAR_SHIFT = 1.0
"""Metres. A smaller move of a feature that a run has seen is no reason to write it again."""


@dataclass(frozen=True)
class Verdict:
    """The qa_* values of one feature."""

    status: str
    flags: tuple[str, ...]
    confidence: float | None
    shift: float | None
    stamp: int | None = None


def stamp(request: str, wkb: bytes) -> int:
    """What a file has as qa_run_id: a checksum of a request, its lidar and the result, small enough for JSON."""
    return int.from_bytes(hashlib.sha256(request.encode() + wkb).digest()[:6])


def verdicts_in(layer: Layer, indices: Iterable[int]) -> dict[int, Verdict]:
    """By index, those of some features that no operator has decided on. The layer has the types of the database."""
    table = layer.attributes
    if "qa_status" not in table.column_names:
        return {}
    statuses, flags, confidences, shifts, stamps = (
        table[name].to_pylist() if name in table.column_names else [None] * len(layer) for name in COLUMNS.names
    )
    return {
        index: Verdict(
            str(statuses[index]), tuple(flags[index] or ()), confidences[index], shifts[index], stamps[index]
        )
        for index in indices
        if statuses[index] in VERDICTS
    }


def from_request(layer: Layer, verdicts: Mapping[int, Verdict], request: str) -> set[int]:
    """The indices of the features that are still what this request, on its lidar, has made of them."""
    return {n for n, verdict in verdicts.items() if verdict.stamp == stamp(request, layer.geometries[n] or b"")}


def combined(earlier: Verdict | None, new: Verdict | None, is_moved: bool) -> Verdict:
    """The verdict on a feature after a run, which may have left it out. One of the two is there."""
    if earlier is None or new is None or (new.status == "no_data" and not is_moved):
        verdict = earlier or new
        assert verdict is not None
        return verdict
    shift = max(earlier.shift or 0, (new.shift or 0) if is_moved else 0)
    if not earlier.shift or earlier.status in ("not_found", "no_data"):
        # The lidar has not moved it before, so the run has judged it as it was drawn.
        return replace(new, shift=shift)
    open_flags = set(earlier.flags) - {"no_lidar"}
    if not (open_flags or (earlier.status == "review" and not earlier.flags)):
        return replace(new, shift=shift)
    return Verdict(
        "review" if earlier.status == "review" else new.status,
        tuple(sorted(open_flags.union(new.flags))),
        min((value for value in (earlier.confidence, new.confidence) if value is not None), default=None),
        shift,
    )
