"""The solver's share of a call's options."""

import json

from snakecore.db.database import Query
from snakecore.errors import InputError
from snakecore.settings import Settings


def solver_settings(query: Query, kind: str, search_radius: float, options: str) -> Settings:
    """Settings from the JSON `options`, without those about the layer."""
    about_layer = sorted(row["name"] for row in query("SELECT jsonb_object_keys(snakes._layer_options()) AS name"))
    rest = {name: value for name, value in json.loads(options).items() if name not in about_layer}
    try:
        return Settings.parse(kind, search_radius, rest)
    except InputError as error:
        if error.message.startswith("unknown option"):
            error.hint += f" Those about the layer are {', '.join(about_layer)}."
        raise
