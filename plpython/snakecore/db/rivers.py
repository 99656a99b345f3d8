"""Adapting the polygons of a run on rivers block by block, and then the streams that end on them."""

import json
from collections.abc import Sequence

import numpy as np

from snakecore.db import shapes
from snakecore.db.database import Query
from snakecore.db.staging import result_record
from snakecore.db.survey import SurveySource
from snakecore.geometry import wkb
from snakecore.geometry.lines import Units, ties_of
from snakecore.model import Feature, Line, Row, Tick
from snakecore.verbs.rivers.adapt import adapt_polygons
from snakecore.verbs.rivers.mouths import Mouths, follow
from snakecore.verbs.rivers.outline import Polygon
from snakecore.verbs.rivers.settings import RiverSettings

_ABOUT_THE_LAYER = ("block_size", "follow_streams", "geometry_column", "snap_tolerance", "streams_run")


def river_settings(search_radius: float, options: str) -> RiverSettings:
    """Settings from the JSON `options`, without those about the layer."""
    return RiverSettings.of(search_radius, {k: v for k, v in json.loads(options).items() if k not in _ABOUT_THE_LAYER})


def solve_rivers(query: Query, run_id: int, streams_run: int | None, tick: Tick) -> None:
    """Stage the results of a run, and of the run in which streams follow it."""
    (run,) = query(
        "SELECT survey, search_radius, options::text, snakes._option(options, 'snap_tolerance')::float8 AS snap "
        "FROM snakes._run($1::bigint)",
        str(run_id),
    )
    settings, source = river_settings(run["search_radius"], run["options"]), SurveySource(query, run["survey"])
    streams = _Streams(query, streams_run or 0, source.unit, run["snap"])
    blocks = "SELECT block, members FROM snakes._blocks WHERE run_id = $1::bigint ORDER BY block"
    for block in query(blocks, str(run_id)):
        rows = shapes.snapshot(query, run_id, block["members"])
        _solve_block(query, run_id, rows, block["block"], streams, source, settings, tick)
    tick()
    streams.stage()


def _solve_block(
    query: Query,
    run_id: int,
    rows: Sequence[Row],
    block: int,
    streams: "_Streams",
    source: SurveySource,
    settings: RiverSettings,
    tick: Tick,
) -> None:
    geometries = [wkb.decode(row["wkb"]) for row in rows]
    units = Units(source.unit, geometries)
    polygons = []
    for row, geometry in zip(rows, geometries, strict=True):
        holes = [ring > 0 for count in geometry.rings for ring in range(count)]
        holes = [hole for hole, path in zip(holes, geometry.paths, strict=True) if len(path)]
        polygons.append(Polygon(units.parts(geometry), tuple(holes), row["block"] != block, row["underground"]))

    def faults(rings: dict[int, tuple[Line, ...]]) -> np.ndarray:
        moved = {rows[i]["feature"]: units.adapted(geometries[i], lines) or geometries[i] for i, lines in rings.items()}
        return np.array(list(shapes.faults(query, run_id, moved).values())).reshape(-1, 2) * source.unit

    mouths, held = streams.mouths([ring for polygon in polygons if not polygon.fixed for ring in polygon.rings])
    adapted = adapt_polygons(
        polygons, source, settings, mouths=mouths.foot, pins=mouths.foot[held], faults=faults, tick=tick
    )
    streams.found.append((mouths, adapted.mouths))
    records = [
        result_record(row["feature"], outcome, geometry, units.adapted(geometry, outcome.lines), source.unit)
        for row, geometry, outcome in zip(rows, geometries, adapted.outcomes, strict=True)
        if outcome
    ]
    shapes.stage(query, run_id, records)


class _Streams:
    """The lines that end on the rivers of a run, and those joined to them. There may be none."""

    def __init__(self, query: Query, run_id: int, unit: float, snap_tolerance: float):
        self._query, self._run_id, self._unit, self._snap = query, run_id, unit, snap_tolerance
        index = query("SELECT * FROM snakes._snapshot_boxes($1::bigint)", str(run_id))
        self._boxes = shapes.boxes_of(index) * unit
        self._rows = shapes.snapshot(query, run_id, (row["feature"] for row in index))
        self._geometries = [wkb.decode(row["wkb"]) for row in self._rows]
        self._units = Units(unit if self._rows else 1, self._geometries)
        self._features = [
            Feature(self._units.parts(geometry), fixed=row["block"] is None)
            for row, geometry in zip(self._rows, self._geometries, strict=True)
        ]
        self.found: list[tuple[Mouths, np.ndarray]] = []
        """The mouths of each block, and where they went."""

    def mouths(self, rings: Sequence[np.ndarray]) -> tuple[Mouths, np.ndarray]:
        """Those on these rings, and (n,) whether the stream must stay."""
        xy = np.concatenate(rings)
        near = shapes.meeting(self._boxes, np.hstack([xy, xy]), self._snap + 1)
        mouths = Mouths.of([self._features[index] for index in near], rings, self._snap)
        mouths.vertex[:, 0] = near[mouths.vertex[:, 0]]
        return mouths, np.array([self._features[index].fixed for index in mouths.vertex[:, 0]], bool)

    def stage(self) -> None:
        if not any((mouths.foot != target).any() for mouths, target in self.found):
            return
        vertex, foot, target = map(np.concatenate, zip(*((m.vertex, m.foot, t) for m, t in self.found), strict=True))
        ties = self._query(
            "SELECT * FROM snakes._ties(ARRAY(SELECT geom FROM snakes._features WHERE run_id = $1::bigint "
            "ORDER BY feature), $2::float8)",
            str(self._run_id),
            str(self._snap / self._unit),
        )
        outcomes = follow(self._features, ties_of(list(ties)), Mouths(vertex, foot), target)
        records = [
            {"feature": row["feature"], "geom": wkb.encode(new).hex(), "shift": round(outcome.shift, 3)}
            for row, geometry, outcome in zip(self._rows, self._geometries, outcomes, strict=True)
            if (new := self._units.adapted(geometry, outcome.lines))
        ]
        shapes.stage(self._query, self._run_id, records)
