"""What coincides in a map, found without the extension."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import shapely

MILLIMETRE = 0.001


def outlines(shapes):
    shapes = np.array(list(shapes), dtype=object)
    return np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)


def touching(shapes):
    """The pairs of keys whose points, lines or rings come within a millimetre."""
    keys, lines = list(shapes), outlines(shapes.values())
    pairs = shapely.STRtree(lines).query(lines, "dwithin", MILLIMETRE)
    return {(keys[a], keys[b]) for a, b in pairs.T if a != b}


def segments(shapes):
    """The keys that have each segment, vertex for vertex."""
    owners = defaultdict(set)
    for key, outline in zip(shapes, outlines(shapes.values()), strict=True):
        for path in shapely.get_parts(outline):
            for segment in pairwise(map(tuple, shapely.get_coordinates(path).tolist())):
                owners[frozenset(segment)].add(key)
    return {segment: frozenset(keys) for segment, keys in owners.items() if len(segment) == 2}


def sharing(shapes):
    return set(segments(shapes).values())


def parted(before, after):
    """The points on segments at which objects that lay together now lack one of theirs, to a millimetre."""
    together, keys, tree = sharing(before), list(after), shapely.STRtree(outlines(after.values()))
    found = []
    for segment, owners in segments(after).items():
        for point in shapely.points(np.linspace(*segment, 5)) if owners not in together else ():
            near = {keys[index] for index in tree.query(point, "dwithin", MILLIMETRE)}
            found += [] if any(owners <= group <= near for group in together) else [(point.wkt, owners)]
    return found


def assert_kept_together(before, after):
    assert before.keys() == after.keys()
    assert touching(before) - touching(after) == set()
    assert parted(before, after) == []
    assert [key for key in before if before[key].is_valid and not after[key].is_valid] == []
