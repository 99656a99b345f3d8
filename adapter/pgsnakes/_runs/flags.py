"""The flags of a run in a workspace, as the layers that are written beside its result."""

from psycopg import sql

from pgsnakes._features import qa
from pgsnakes._features.layer import Layer
from pgsnakes._runs.placed import Placed

_FLAGS = """
    SELECT row_number() OVER (ORDER BY f.feature_key::bigint, f.flag_id) AS id, f.feature_key::bigint, f.code, f.value,
           k.cause, k.action,
           CASE WHEN ST_Dimension(g) = 0 AND NOT ST_IsCollection(g) THEN g ELSE ST_Multi(g) END AS geom
    FROM snakes.flags f LEFT JOIN snakes.flag_kinds k USING (code), ST_Force2D(f.{}) g
    WHERE f.run_id = {} AND ST_Dimension(g) = ANY ({}::integer[])
"""


def flag_layers(placed: Placed, run_id: int) -> list[Layer]:
    """One layer for each dimension, since GIS clients want one geometry type in a layer, then the proposals."""
    wanted = [(suffix, "geom", [dimension]) for dimension, suffix in qa.FLAG_LAYERS.items()]
    return [
        placed.layer_of(suffix, sql.SQL(_FLAGS).format(sql.Identifier(column), run_id, dimensions))
        for suffix, column, dimensions in [*wanted, (qa.PROPOSALS, "proposal", [0, 1, 2])]
    ]
