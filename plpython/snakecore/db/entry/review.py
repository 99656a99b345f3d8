"""The bodies of the PL/Python functions behind rejections, corrections and triggered edits."""

import json

from snakecore.db.staging import flag_record
from snakecore.geometry import junction_moves, wkb


def move_junctions(parties: str, ties_before: str, ties_after: str, reach: float, unit: float) -> list[tuple]:
    """For each leader and follower: its number from 1, its WKB and its flags."""
    given = [
        junction_moves.Party(role, is_subject, wkb.decode(bytes.fromhex(before)), wkb.decode(bytes.fromhex(after)))
        for role, is_subject, before, after in json.loads(parties)
    ]
    before = junction_moves.read_ties(json.loads(ties_before), [party.before for party in given])
    after = junction_moves.read_ties(json.loads(ties_after), [party.after for party in given])
    return [
        (index + 1, wkb.encode(geometry), json.dumps([flag_record(flag, unit) for flag in flags]))
        for index, (geometry, flags) in junction_moves.move_junctions(given, before, after, reach, unit).items()
    ]


def with_vertices(data: bytes, xs: list[float], ys: list[float]) -> bytes:
    return wkb.encode(junction_moves.with_vertices(wkb.decode(data), list(zip(xs, ys, strict=True))))
