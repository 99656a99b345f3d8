"""The solver's share of a call's options."""

from collections.abc import Mapping
from typing import Any

from snakecore.db.database import Query
from snakecore.errors import InputError
from snakecore.settings import Settings

_LINKS = ("streams_run", "part_runs")
"""The options under which a run lists the runs that belong to it."""


def solver_settings(query: Query, kind: str, search_radius: float | None, options: Mapping[str, Any]) -> Settings:
    """The settings for a kind of object, from the options that are not about the layer."""
    verb = "adapt_rivers" if kind == "river" else "adapt_network"
    about_layer = [row["name"] for row in query("SELECT name FROM snakes._options WHERE $1 <> ALL (not_for)", verb)]
    rest = {name: value for name, value in options.items() if name not in (*about_layer, *_LINKS)}
    try:
        if kind != "river":
            return Settings.parse(kind, search_radius, rest)
        # Imported here, because it would slow the first edit of a road.
        from snakecore.verbs.rivers.settings import RiverSettings

        return RiverSettings.of(search_radius, rest)
    except InputError as error:
        if error.message.startswith("unknown option"):
            error.hint += f" Those about the layer are {', '.join(about_layer)}."
        raise
