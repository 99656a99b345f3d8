"""What a line of the Shape profile lies on or in, where the table hdu01_b is missing."""

from collections.abc import Collection

import shapely

from pgsnakes._features.catalogue import STRUCTURE_KINDS
from pgsnakes._features.curves import metres_per_unit
from pgsnakes._files.atkis.objects import SOMETHING, AtkisObject
from pgsnakes._files.atkis.rows import structure_kind

_ON_IT = 0.05
"""Metres. ATKIS draws a line and its structure with the same vertices, or the line within the structure's area."""


def link_by_place(objects: Collection[AtkisObject]) -> None:
    """Link each object that lies on something unnamed to the structures that cover it, if they are of one kind."""
    structures = [item for item in objects if item.object_type in STRUCTURE_KINDS and item.shapes]
    tree = shapely.STRtree(shapely.from_wkb([item.shapes[0][1] for item in structures]))
    for item in objects:
        if SOMETHING in item.below and item.shapes and item.object_type not in STRUCTURE_KINDS:
            crs, wkb = item.shapes[0]
            line, margin = shapely.from_wkb(wkb), _ON_IT / metres_per_unit(crs)
            near = tree.query(line, "dwithin", margin)
            found = [structures[index] for index in near if tree.geometries[index].buffer(margin).covers(line)]
            if len({structure_kind(structure) for structure in found}) == 1:
                item.below = tuple(structure.object_id for structure in found)
