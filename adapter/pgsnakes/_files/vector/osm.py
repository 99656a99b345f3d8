"""The layers of an OpenStreetMap file, in which roads, streams and fences are all just lines."""

from pathlib import Path

from pgsnakes._features.vocabulary import words

SELECTIONS = {
    "roads": ("lines", f"highway IS NOT NULL AND highway NOT IN {tuple(words('highway', 'no_road'))}"),
    "streams": ("lines", f"waterway IN {tuple(words('waterway', 'stream'))}"),
    "rivers": ("multipolygons", "waterway = 'riverbank' OR water IN ('river', 'canal', 'stream')"),
    "buildings": ("multipolygons", "building IS NOT NULL AND building <> 'no'"),
}
"""For each layer that is offered beside GDAL's own: which of those it comes from, and which of its features."""

_COLUMNS = {
    "points": "name,highway",
    "lines": "name,highway,waterway,railway,ref,width,lanes,surface,oneway,bridge,tunnel,layer,covered",
    "multipolygons": "name,type,building,natural,water,waterway,landuse",
    "multilinestrings": "name,type",
    "other_relations": "name,type",
}
"""The tags that get a column. All others go to `other_tags`."""

_AREAS = "amenity,building,landuse,leisure,natural,water,waterway=riverbank"
"""The tags that make a closed way a polygon. A roundabout stays a line."""


def open_options(folder: Path) -> dict[str, str]:
    """GDAL's options, with a configuration that is written into the folder."""
    sections = [f"[{layer}]\nosm_id=yes\nattributes={tags}\n" for layer, tags in _COLUMNS.items()]
    (configuration := folder / "osmconf.ini").write_text(f"closed_ways_are_polygons={_AREAS}\n" + "".join(sections))
    # The quicker index needs rising, positive ids, which files from editors do not have.
    return {"CONFIG_FILE": str(configuration), "USE_CUSTOM_INDEXING": "NO"}
