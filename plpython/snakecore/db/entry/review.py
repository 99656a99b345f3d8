"""The bodies of the PL/Python functions behind operators' decisions and triggered edits."""

import json
from dataclasses import replace

import numpy as np

from snakecore.db.staging import flag_record
from snakecore.geometry import junction_moves, stretches, wkb

_MULTILINESTRING = 5
"""Its type code in WKB."""


def move_junctions(
    parties: str, ties_before: str, ties_after: str, holds: bytes | None, reach: float, is_local: bool, unit: float
) -> list[tuple]:
    """For each leader and follower: its number from 1, its WKB and its flags."""
    given = [
        junction_moves.Party(role, is_subject, wkb.decode(bytes.fromhex(before)), wkb.decode(bytes.fromhex(after)))
        for role, is_subject, before, after in json.loads(parties)
    ]
    before = junction_moves.read_ties(json.loads(ties_before), [party.before for party in given])
    after = junction_moves.read_ties(json.loads(ties_after), [party.after for party in given])
    rules = junction_moves.Rules(unit, reach, _points(holds), is_local)
    return [
        (index + 1, wkb.encode(geometry), json.dumps([flag_record(flag, unit) for flag in flags]))
        for index, (geometry, flags) in junction_moves.move_junctions(given, before, after, rules).items()
    ]


def with_vertices(data: bytes, xs: list[float], ys: list[float]) -> bytes:
    return wkb.encode(junction_moves.with_vertices(wkb.decode(data), list(zip(xs, ys, strict=True))))


def marked(data: bytes, marks: list[bytes], unit: float) -> bytes:
    return _lines(stretches.marked(wkb.decode(data), _paths(marks), unit))


def spliced(
    data: bytes,
    marks: list[bytes],
    proposals: list[bytes] | None,
    target: bytes | None,
    grows: bool,
    pin: bytes | None,
    junctions: bytes | None,
    holds: bytes | None,
    unit: float,
) -> tuple[bytes, bytes]:
    """The feature with its marked stretches as `target` has them, or else as proposed, and those stretches."""
    shape = stretches.Shape(wkb.decode(data), unit, _points(junctions), _points(holds))
    if target is None:
        geometry, courses = stretches.proposed(shape, _paths(marks), _paths(proposals or []))
    else:
        geometry, courses = stretches.restored(shape, wkb.decode(target), _paths(marks), grows)
    if pin is not None:
        geometry = stretches.through(replace(shape, geometry=geometry), _points(pin)[0])
    return wkb.encode(geometry), _lines(courses)


def _paths(geometries: list[bytes]) -> list[np.ndarray]:
    return [wkb.decode(data).paths[0] for data in geometries]


def _points(data: bytes | None) -> np.ndarray:
    """(k, 2), from a point or multipoint."""
    return np.concatenate([np.empty((0, 2)), *(wkb.decode(data).paths if data else ())])


def _lines(paths: list[np.ndarray]) -> bytes:
    return wkb.encode(wkb.Geometry(_MULTILINESTRING, tuple(paths)))
