"""Reading the features that a verb is to work on."""

from dataclasses import replace
from pathlib import Path

from pgsnakes._features.layer import Layer
from pgsnakes._files.atkis.levels import with_levels
from pgsnakes._files.vector.read import read_layer


def read_features(path: Path, layer: str | None, encoding: str | None, crs: str | None, kind: str | None) -> Layer:
    """Like `read_layer`. Lines of a kind from the Shape profile of ATKIS also get what they lie on or in."""
    features = read_layer(path, layer, encoding, crs, kind)
    if kind and {"OBJID", "OBJART", "HDU_X"} <= {name.upper() for name in features.attributes.column_names}:
        return replace(features, attributes=with_levels(features.attributes, path, crs, encoding))
    return features
