"""What the ways from files and frames to adapt_map share: its call in a workspace."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from pgsnakes._common.errors import UserError
from pgsnakes._features.layer import Layer
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._runs.map.roles import Roles, as_arguments
from pgsnakes._runs.placed import prepared
from pgsnakes._runs.request import Request
from pgsnakes._runs.verbs import call_in_workspace
from pgsnakes._runs.workspace import Workspace, workspace

SETTINGS = ("alive", "road_class", "lanes", "width", "tunnel", "bridge", "accuracy", "since")
"""The arguments of snakes.configure_layer that are about attributes."""
_OPTIONS_BY_KIND = """
    SELECT kind, snakes._options_for(kind, options, kinds)
    FROM (SELECT %s::jsonb, %s::text[]) given (options, kinds), unnest(kinds) kind
"""


@dataclass(frozen=True)
class MapRequest:
    """What is asked of a map from files or frames."""

    roles: Roles
    """Those that the user has given."""
    inputs: LidarInputs
    search_radius: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By layer, expressions for some of `SETTINGS`."""
    db: str | None = None

    def of_layer(self, name: str, role: str) -> Request:
        return Request(role, self.search_radius, self.options, self.settings.get(name, {}))

    @contextmanager
    def prepared(self, layers: Sequence[Layer], roles: Roles) -> Iterator[Workspace]:
        """A workspace with the lidar around the lines among the layers."""
        for name, settings in self.settings.items():
            if name not in roles or not set(settings) <= set(SETTINGS):
                raise UserError(
                    f"cannot set {', '.join(settings)} of layer {name!r}",
                    f"The layers are {', '.join(roles)}, and the settings {', '.join(SETTINGS)}.",
                )
        if not (kinds := sorted({roles[layer.name] for layer in layers} - {"follower"})):
            raise UserError("the roads, streams and rivers of the map are empty", "Name other layers.")
        with workspace(self.db) as empty:
            found = empty.connection.execute(_OPTIONS_BY_KIND, [json.dumps(self.options), kinds])
            options: dict[str, dict[str, Any]] = dict(found.fetchall())
            asked = (self.of_layer(layer.name, roles[layer.name]) for layer in layers)
            checked = (replace(request, options=options.get(request.kind, {})) for request in asked)
            requests = list(zip(layers, checked, strict=True))
            with prepared(requests, self.inputs, self.db, empty) as space:
                yield space

    def call(self, space: Workspace, tables: Iterable[tuple[str, str]]) -> dict[str, Any]:
        """On pairs of a table and its role."""
        arguments = dict(survey=space.survey, search_radius=self.search_radius, options=dict(self.options))
        return call_in_workspace(space, "adapt_map", "Adapting the map", **as_arguments(tables), **arguments)
