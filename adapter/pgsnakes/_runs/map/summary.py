"""The counts that come back from a map."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import psycopg

_STATUSES = ("ok", "review", "not_found", "no_data")
_FOLLOWED = """
    SELECT count(DISTINCT (r.layer_id, c.feature_key))
    FROM snakes._with_linked_runs(snakes._run(%s)) r JOIN snakes.changes c USING (run_id)
    WHERE c.moved AND r.operation = 'follow_lines'
"""


@dataclass(frozen=True, kw_only=True)
class MapSummary:
    """What became of a map: counts of its roads, streams and rivers, and how many features `followed` them."""

    features: int
    moved: int
    ok: int
    review: int
    not_found: int
    no_data: int
    followed: int

    @classmethod
    def of_run(cls, connection: psycopg.Connection, summary: Mapping[str, Any]) -> "MapSummary":
        [(followed,)] = connection.execute(_FOLLOWED, [summary["run_id"]])
        return cls(**{name: summary[name] for name in ("features", "moved", *_STATUSES)}, followed=followed)

    @classmethod
    def of_statuses(cls, statuses: Iterable[str], moved: int, followed: int) -> "MapSummary":
        counts = Counter(statuses)
        return cls(
            features=counts.total(), moved=moved, followed=followed, **{name: counts[name] for name in _STATUSES}
        )

    @property
    def warning(self) -> str | None:
        if 0 < self.no_data == self.features:
            return "No feature lies on the lidar. Check the coordinate systems: --input-crs and --lidar-crs."
        return None

    def __str__(self) -> str:
        statuses = ", ".join(f"{getattr(self, status)} {status}" for status in _STATUSES)
        return f"{self.moved} of {self.features} roads and waters, and {self.followed} features with them: {statuses}"
