"""From a file's coordinate system to the lidar's and back. Only x and y change."""

from collections.abc import Sequence

import numpy as np
import psycopg
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features.crs import crs_of, horizontal, parse_crs, same_crs
from pgsnakes._features.layer import batches
from pgsnakes._features.transform import inverse, pinned_transformer
from pgsnakes._features.wkb import Vertices, Wkb

GOOD_ACCURACY = 1.0
"""Metres. A change of datum that is less sure than this gets a notice."""

SAMPLE = 5000
"""Geometries, spread over a layer, by which its coordinate operation is chosen."""

_WRONG_SYSTEM = "If the file names a wrong system, give the right one with --input-crs."


def target_crs(connection: psycopg.Connection, crs: str | None, survey: str | None) -> CRS | None:
    """The system to load into: the one named, or that of the surveys. None if there is neither."""
    if crs and survey:
        raise UserError("--crs and --survey both choose the coordinate system", "Give only one of them.")
    if crs:
        return parse_crs(crs)
    srids: dict[str, int] = dict(connection.execute("SELECT name, srid FROM snakes.surveys ORDER BY name").fetchall())
    choices = f"The surveys are {', '.join(srids)}." if srids else "None is loaded; --crs names a system directly."
    if survey and survey not in srids:
        raise UserError(f"there is no survey {survey!r}", choices)
    candidates = {srids[survey]} if survey else set(srids.values())
    if len(candidates) > 1:
        raise UserError("the surveys are in different coordinate systems", f"Give --survey or --crs. {choices}")
    return crs_of(connection, candidates.pop()) if candidates else None


class Reprojection:
    """One operation, chosen for the first geometries, serves both ways. Equal vertices stay equal."""

    def __init__(self, source: CRS, target: CRS):
        self.source, self.target = horizontal(source), horizontal(target)
        self._start = source if source.is_bound else self.source  # keeps the file's own datum shift
        self._is_needed = not same_crs(source, target)
        self._transformer: Transformer | None = None
        self._reported = False

    @property
    def operation(self) -> str:
        """The operation that was chosen, as a pipeline of PROJ."""
        return self._transformer.definition if self._transformer else "proj=noop"

    def forward(self, geometries: Sequence[Wkb]) -> list[Wkb]:
        self._pin(geometries)
        result: list[Wkb] = []
        for batch in batches(len(geometries)):
            vertices = Vertices.of(geometries[batch])
            xy = self._forward(vertices.xy)
            result += vertices.moved_to(xy) if self._transformer else geometries[batch]
        return result

    def back(
        self, geometries: Sequence[Wkb], originals: Sequence[Wkb] = (None,), origins: Sequence[int] = ()
    ) -> list[Wkb]:
        """Geometries in the source system. A vertex that lies where one of `originals` was put gets its very bits.

        `origins` says for each geometry which of the originals it was.
        """
        self._pin(originals)
        self._pin(geometries, in_target=True)
        if self._transformer is None or not geometries:
            return list(geometries)
        known = [Vertices.of(originals[batch]) for batch in batches(len(originals))]
        source = np.concatenate([part.xy for part in known])
        owner = np.concatenate([p.owner + b.start for p, b in zip(known, batches(len(originals)), strict=True)])
        places = _as_complex(self._forward(source))
        order = np.argsort(places, kind="stable")
        places, source, owner = places[order], source[order], owner[order]

        result: list[Wkb] = []
        for batch in batches(len(geometries)):
            vertices = Vertices.of(geometries[batch])
            xy = inverse(self._transformer, vertices.xy)
            first, end = (np.searchsorted(places, _as_complex(vertices.xy), side) for side in ("left", "right"))
            for index in np.flatnonzero(end > first):
                # Rounding can put vertices that differ on one place. Then the geometry's own is meant.
                is_own = owner[first[index] : end[index]] == origins[batch.start + vertices.owner[index]]
                xy[index] = source[first[index] + is_own.argmax()]
            result += vertices.moved_to(xy)
        return result

    def _pin(self, geometries: Sequence[Wkb], in_target: bool = False) -> None:
        """Choose the operation, unless that is done or there is no vertex to choose it by."""
        if self._transformer or not self._is_needed:
            return
        present = [wkb for wkb in geometries if wkb]
        xy = Vertices.of(present[:: len(present) // SAMPLE + 1]).xy
        if not len(xy) and not len(xy := Vertices.of(present).xy):
            return
        try:
            if in_target:
                xy = np.column_stack(Transformer.from_crs(self.target, self._start, always_xy=True).transform(*xy.T))
            self._transformer = pinned_transformer(self._start, self.target, xy)
        except ProjError as error:
            raise UserError(f"there is no way from {self.source.name} to {self.target.name}", _WRONG_SYSTEM) from error

    def _forward(self, xy: np.ndarray) -> np.ndarray:
        result = np.column_stack(self._transformer.transform(*xy.T)) if self._transformer else xy
        wrong = ~np.isfinite(result).all(axis=1)
        if self.source.is_geographic:
            wrong |= (np.abs(xy) > [400, 100]).any(axis=1)  # wide enough for grads
        if wrong.any():
            x, y = xy[wrong.argmax()]
            raise UserError(f"the vertex ({x:.10g}, {y:.10g}) is no place in {self.source.name}", _WRONG_SYSTEM)
        if self._transformer and len(xy) and not self._reported:
            self._reported = True
            self._report(self._transformer.accuracy)
        return result

    def _report(self, accuracy: float) -> None:
        doubt = ""
        if accuracy > GOOD_ACCURACY:
            doubt = f" The change of datum is good to {accuracy:g} m."
        elif accuracy < 0 and self.source.datum != self.target.datum:
            doubt = " The accuracy of the change of datum is unknown."
        say(f"NOTICE: Reprojecting from {self.source.name} to {self.target.name}.{doubt}")


def _as_complex(xy: np.ndarray) -> np.ndarray:
    return xy[:, 0] + 1j * xy[:, 1]
