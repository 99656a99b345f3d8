"""Giving stretches of a feature another course, and easing that into the rest.

A *mark* is the (n, 2) geometry of a flag, which lies on the feature or close to it. A *span* is a stretch of one path,
as two distances from its start. A *knot* is a point of the feature at which an easing must have ended. Coordinates are
in the unit of the CRS, distances are metres, and the rings of polygons count as lines.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from snakecore.geometry.lines import solid_parts
from snakecore.geometry.ruler import SAME, Ruler
from snakecore.geometry.wkb import Geometry

Span = tuple[float, float]
Courses = Callable[[int, Ruler], list[tuple[Span, np.ndarray]]]
"""For the number of a path and that path: spans in order, each with the vertices that are to replace it."""

_AROUND_POINT = 10.0
"""Metres to either side of a single point that belong to its place. Smaller gaps between spans are closed."""
_AT_JUNCTION = 3.0
"""Metres. A span that comes this close to a junction or to an end includes it."""
_ON_LINE = 1.0
"""Metres. A knot that is farther from a path does not lie on it."""
SLOPES = (0.06, 0.25)
"""Metres per metre of line by which the error of a map typically changes, and by which an easing may at most."""
EASE_RANGE = (10.0, 120.0)
"""Metres. The shortest and the longest easing."""
_AGREEING = 0.3
"""Metres. Where two versions of a line are this close, they have met."""
_PIN_REACH = 250.0
"""Metres of line to either side of a pin at which its surroundings end at the latest."""


def ease_length(offset: float) -> float:
    """The metres of line over which an offset of so many metres dies away."""
    return float(np.clip(offset / SLOPES[0], *EASE_RANGE))


@dataclass(frozen=True)
class Shape:
    """A feature, and what a change to a stretch of it must respect."""

    geometry: Geometry
    unit: float
    junctions: np.ndarray
    """(k, 2). Those within a stretch move with it, and the others are knots."""
    holds: np.ndarray
    """(k, 2): pins, and the ends of other stretches that are open or decided. They are knots."""


def marked(geometry: Geometry, marks: Sequence[np.ndarray], unit: float) -> list[np.ndarray]:
    """The (n, 2) stretches of a geometry that some marks stand for."""
    rulers = _rulers(geometry, unit)
    return [
        rulers[index].cut(*span)[:, :2]
        for index, own in _by_path(rulers, marks).items()
        for span in _spans(rulers[index], [marks[number] for number in own])
    ]


def restored(
    shape: Shape, target: Geometry, marks: Sequence[np.ndarray], grows: bool = False
) -> tuple[Geometry, list[np.ndarray]]:
    """The feature with the marked stretches as another version has them, and those new stretches.

    Each stretch goes on to where the two versions meet, if that is near. If it `grows`, it also goes on far.
    """
    own, others = _by_path(_rulers(shape.geometry, shape.unit), marks), _rulers(target, shape.unit).values()

    def courses(index: int, ruler: Ruler) -> list[tuple[Span, np.ndarray]]:
        other = _counterpart(ruler, list(others))
        spans = _spans(ruler, [marks[number] for number in own[index]])
        spans = _with_junctions(ruler, _grown(ruler, _aligned(other, ruler), spans, shape, grows), shape)
        if spans == [(0, ruler.length)]:
            found = [other.path]
        else:
            other = _aligned(other, ruler)
            found = [other.cut(*ends) for ends in ruler.match(other, np.ravel(spans)).reshape(-1, 2)]
        # The layer may have gained or lost Z or M since.
        return [
            (span, course if course.shape[1] == ruler.path.shape[1] else _with_ordinates(course, ruler, span))
            for span, course in zip(spans, found, strict=True)
        ]

    return _replaced(shape, {index: [marks[number] for number in own[index]] for index in own}, courses)


def proposed(
    shape: Shape, marks: Sequence[np.ndarray], proposals: Sequence[np.ndarray]
) -> tuple[Geometry, list[np.ndarray]]:
    """The feature with each marked stretch replaced by its proposal, and those new stretches."""
    own = _by_path(_rulers(shape.geometry, shape.unit), marks)

    def courses(index: int, ruler: Ruler) -> list[tuple[Span, np.ndarray]]:
        found: list[tuple[Span, np.ndarray]] = []
        for number in own[index]:
            mark, course = marks[number], proposals[number]
            start, end = max(_spans(ruler, [mark], around_point=0), key=np.ptp)
            if np.median(np.diff(ruler.project(_points(mark, shape.unit))[0], prepend=start)) < 0:
                course = course[::-1]
            # Of two proposals for one stretch, the first counts.
            if all(end <= low + SAME or start >= high - SAME for (low, high), _ in found):
                found.append(((start, end), _with_ordinates(course, ruler, (start, end))))
        return sorted(found, key=lambda pair: pair[0])

    return _replaced(shape, {index: [marks[number] for number in own[index]] for index in own}, courses)


def through(shape: Shape, point: np.ndarray) -> Geometry:
    """The feature, bent so that it passes through a point unless it does."""
    rulers = _rulers(shape.geometry, shape.unit)
    [index] = _by_path(rulers, [point[None]])
    if rulers[index].project(point[None])[1][0] < SAME:
        return shape.geometry

    def courses(_: int, ruler: Ruler) -> list[tuple[Span, np.ndarray]]:
        foot = float(ruler.project(point[None])[0][0])
        return [((foot, foot), _with_ordinates(point[None], ruler, (foot, foot)))]

    return _replaced(shape, {index: [point[None]]}, courses)[0]


def _rulers(geometry: Geometry, unit: float) -> dict[int, Ruler]:
    return {index: Ruler(geometry.paths[index], unit) for index in solid_parts(geometry)}


def _points(mark: np.ndarray, unit: float) -> np.ndarray:
    """A point of a mark at least every metre."""
    ruler = Ruler(mark, unit)
    return ruler.at(ruler.stations(1.0))[:, :2]


def _by_path(rulers: dict[int, Ruler], marks: Sequence[np.ndarray]) -> dict[int, list[int]]:
    """The numbers of the marks that lie on each path."""
    found: dict[int, list[int]] = {}
    for number, mark in enumerate(marks):
        index = min(rulers, key=lambda each: rulers[each].project(mark[:, :2])[1].mean())
        found.setdefault(index, []).append(number)
    return found


def _merged(spans: Sequence[Span], length: float) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted((max(start, 0), min(end, length)) for start, end in spans):
        if merged and start - merged[-1][1] < _AROUND_POINT:
            start, end = merged[-1][0], max(end, merged.pop()[1])
        merged.append((start, end))
    return merged


def _spans(ruler: Ruler, marks: Sequence[np.ndarray], around_point: float = _AROUND_POINT) -> list[Span]:
    spans: list[Span] = []
    for mark in marks:
        along = np.sort(ruler.project(_points(mark, ruler.unit))[0])
        runs = np.split(along, np.flatnonzero(np.diff(along) > _AROUND_POINT) + 1)
        # Where a line crosses or touches itself, a single point may fall on its other branch.
        own = [(float(run[0]), float(run[-1])) for run in runs if run[-1] - run[0] > 1]
        spans += own or [(along[0] - around_point, along[0] + around_point)]
    spans = _merged(spans, ruler.length)
    if ruler.is_closed and spans[0][0] + ruler.length - spans[-1][1] < _AT_JUNCTION:
        spans = _merged([(0, spans[0][0]), *spans, (spans[-1][1], ruler.length)], ruler.length)
    return spans


def _on_path(ruler: Ruler, points: np.ndarray) -> np.ndarray:
    along, away = ruler.project(points)
    return along[away <= _ON_LINE]


def _with_junctions(ruler: Ruler, spans: list[Span], shape: Shape) -> list[Span]:
    """A junction that belongs to a span takes some line on its far side along, so that it is restored exactly."""
    junctions = np.r_[0, _on_path(ruler, shape.junctions), ruler.length]
    met = [at for at in junctions if any(low - _AT_JUNCTION <= at <= high + _AT_JUNCTION for low, high in spans)]
    return _merged([*spans, *((at - _AROUND_POINT, at + _AROUND_POINT) for at in met)], ruler.length)


def _grown(ruler: Ruler, other: Ruler, spans: list[Span], shape: Shape, goes_far: bool) -> list[Span]:
    along, holds = ruler.stations(1.0), _on_path(ruler, shape.holds)
    agreeing = along[other.project(ruler.at(along)[:, :2])[1] <= _AGREEING]

    def end(at: float, side: int) -> float:
        ahead, held = ((each - at) * side for each in (agreeing, holds))
        met = np.min(ahead[ahead >= 0], initial=np.inf)
        if goes_far:
            return at + side * min(met, _PIN_REACH)
        near = np.min(held[held > 0], initial=ease_length(other.project(ruler.at([at])[:, :2])[1][0]))
        return at + side * (met if 1 < met < near else 0)

    return _merged([(end(low, -1), end(high, 1)) for low, high in spans], ruler.length)


def _counterpart(ruler: Ruler, others: list[Ruler]) -> Ruler:
    """The path of another version that lies nearest, in the direction of this one."""
    other = min(others, key=lambda each: each.project(ruler.path[:, :2])[1].mean())
    if ruler.is_closed:
        is_reversed = _signed_area(ruler.path) * _signed_area(other.path) < 0
    else:
        own, ends = ruler.path[[0, -1], :2], other.path[[0, -1], :2]
        is_reversed = bool(np.square(own - ends[::-1]).sum() < np.square(own - ends).sum())
    return Ruler(other.path[::-1], other.unit) if is_reversed else other


def _signed_area(ring: np.ndarray) -> float:
    x, y = (ring[:, :2] - ring[0, :2]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _aligned(other: Ruler, ruler: Ruler) -> Ruler:
    """Two rings are made to begin at the same place."""
    return other.rolled(other.project(ruler.path[:1, :2])[0][0]) if ruler.is_closed and other.is_closed else other


def _with_ordinates(course: np.ndarray, ruler: Ruler, span: Span) -> np.ndarray:
    """A course with the Z and M of the span that it replaces, spread evenly."""
    along = Ruler(course, ruler.unit).along
    result = ruler.at(span[0] + np.ptp(span) * along / max(along[-1], SAME))
    result[:, :2] = course[:, :2]
    return result


def _replaced(shape: Shape, marks: dict[int, list[np.ndarray]], courses: Courses) -> tuple[Geometry, list[np.ndarray]]:
    paths, stretches = list(shape.geometry.paths), []
    for index, own in marks.items():
        original = Ruler(paths[index], shape.unit)
        ruler = _opened(original, own, bool(shape.geometry.rings))
        chosen = courses(index, ruler)
        paths[index] = _spliced(ruler, chosen, _on_path(ruler, np.concatenate([shape.junctions, shape.holds])))
        if ruler is not original:
            paths[index] = _begun_as(paths[index], original, ruler)
        stretches += [course[:, :2] for _, course in chosen]
    return shape.geometry.with_paths(paths), stretches


def _opened(ruler: Ruler, marks: Sequence[np.ndarray], is_polygon: bool) -> Ruler:
    """A ring is begun in the middle of its longest unmarked stretch, and can then be treated as a line."""
    if not (is_polygon or (ruler.path[0] == ruler.path[-1]).all()):
        return ruler
    starts, ends = np.transpose(_spans(ruler, marks))
    gaps = np.r_[starts[1:], starts[0] + ruler.length] - ends
    return ruler.rolled((ends + gaps / 2)[gaps.argmax()] % ruler.length) if gaps.max() > SAME else ruler


def _begun_as(ring: np.ndarray, original: Ruler, opened: Ruler) -> np.ndarray:
    """A ring that was opened elsewhere, beginning at its old place again and without a vertex added for that."""
    is_added = (ring[0] == opened.path[0]).all() and not (original.path == ring[0]).all(axis=1).any()
    vertices = ring[int(is_added) : -1]
    vertices = np.roll(vertices, -np.square(vertices[:, :2] - original.path[0, :2]).sum(axis=1).argmin(), axis=0)
    return np.concatenate([vertices, vertices[:1]])


def _spliced(ruler: Ruler, courses: list[tuple[Span, np.ndarray]], knots: np.ndarray) -> np.ndarray:
    """Each course takes the place of its span. The line between two spans serves both for easing, half and half."""
    pieces = list(_pieces(ruler, courses, knots))
    path = np.concatenate([pieces[0], *(piece[1:] for piece in pieces[1:])])
    if ruler.is_closed:
        path[[0, -1], :2] = path[0 if courses[0][0][0] < SAME else -1, :2]
    return path


def _pieces(ruler: Ruler, courses: list[tuple[Span, np.ndarray]], knots: np.ndarray) -> Iterator[np.ndarray]:
    """In order: the line before the first span, its course, the line after it, and so on."""
    bounds = np.ravel([span for span, _ in courses])
    knots = np.r_[knots, (bounds[1:-1:2] + bounds[2::2]) / 2]
    rest, done = ruler.path, 0.0
    for (start, end), course in courses:
        is_first, is_last = start < SAME, end > ruler.length - SAME
        current = Ruler(rest, ruler.unit)
        # An earlier easing has changed the length of the rest, so distances count from its end.
        origin = current.length - ruler.length
        before, after = current.cut(0, origin + start), current.cut(origin + end, current.length)
        if not is_first:
            room = start - np.max(knots[knots < start - _ON_LINE], initial=done)
            course, before = _joined(course, before[::-1], room, ruler.unit)
            yield before[::-1]
        if not is_last:
            room = np.min(knots[knots > end + _ON_LINE], initial=ruler.length) - end
            course, rest = _joined(course[::-1], after, room, ruler.unit)
            course = course[::-1]
        yield course
        done = end
    if not is_last:
        yield rest


def _joined(course: np.ndarray, rest: np.ndarray, room: float, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Two paths that start near each other, bent to start together.

    The rest gives way, within the `room` that it has before a knot. The course makes up for what is lacking.
    """
    offset = course[0, :2] - rest[0, :2]
    size = float(np.hypot(*offset)) * unit
    wanted, spare = ease_length(size), Ruler(course, unit).length / 2
    if size < SAME:
        return np.concatenate([rest[:1], course[1:]]), rest
    # An easing that ends on a vertex puts no corner into a straight.
    along = Ruler(rest, unit).along
    outside = min(room, np.min(along[(along >= wanted) & (along < 1.5 * wanted)], initial=np.inf))
    outside = outside if outside < 1.5 * wanted else wanted
    inside = np.clip(size / SLOPES[1] - outside, 0, spare)
    rest = _nudged(rest, offset * outside / (outside + inside), outside, unit)
    course = _nudged(course, -offset * inside / (outside + inside), inside, unit)
    rest[0] = course[0]
    return course, rest


def _nudged(path: np.ndarray, move: np.ndarray, length: float, unit: float) -> np.ndarray:
    """A path whose start has moved. The move falls linearly to nothing over a length."""
    if length < SAME:
        return path.copy()
    ruler = Ruler(path, unit)
    head = ruler.cut(0, min(length, ruler.length))
    along = Ruler(head, unit).along
    head[:, :2] += (1 - along / max(along[-1], SAME))[:, None] * move
    return np.concatenate([head, path[ruler.along >= length + SAME]])
