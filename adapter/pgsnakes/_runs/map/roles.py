"""Which layers of a map are its roads, streams and rivers. All others follow."""

import re
from collections.abc import Iterable, Mapping, Sequence

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say

ARGUMENTS = {"road": "roads", "stream": "streams", "river": "rivers", "follower": "followers"}
"""For each role, the argument of adapt_map that lists its layers."""

Roles = dict[str, str]
"""By layer."""

_USUAL_NAMES = {
    "road": "road roads street streets track tracks path paths highway highways strassen straßen wege",
    "stream": "stream streams brooks ditches waterways watercourses baeche bäche",
    "river": "river rivers lake lakes fluesse flüsse seen",
}
"""Only a whole name counts: road_markings must not be pulled onto the roads."""
_SHAPE_PROFILE = {"road": r"ver0[12]_l\b", "stream": r"gew01_l\b", "river": r"gew01_f\b"}


def given_roles(**layers: str | Sequence[str] | None) -> Roles:
    """From the lists `roads`, `streams`, `rivers` and `followers`."""
    roles: Roles = {}
    for role, argument in ARGUMENTS.items():
        names = layers.get(argument) or ()
        for name in [names] if isinstance(names, str) else names:
            if roles.setdefault(name, role) != role:
                raise UserError(f"layer {name} is given as a {roles[name]} and as a {role}", "Give it one role.")
    return roles


def guessed(name: str) -> str:
    for role, names in _USUAL_NAMES.items():
        if name.lower() in names.split() or re.search(_SHAPE_PROFILE[role], name.lower()):
            return role
    return "follower"


def assigned(usual: Mapping[str, str], given: Roles, is_guess: bool) -> Roles:
    """The role of every layer, after a notice. A guess yields to whoever names any of the lines."""
    if unknown := [name for name in given if name not in usual]:
        raise UserError(f"the map has no layer {unknown[0]!r}", f"Its layers are {', '.join(usual)}.")
    is_told = is_guess and bool(set(given.values()) - {"follower"})
    roles = {name: given.get(name, "follower" if is_told else role) for name, role in usual.items()}
    if not set(roles.values()) - {"follower"}:
        layers = f" The layers are {', '.join(roles)}." if roles else ""
        raise UserError(
            "the map has no roads, streams or rivers", f"Name them with --roads, --streams or --rivers.{layers}"
        )
    listed = (
        f"the {argument} ({', '.join(names)})" for argument, names in as_arguments(roles.items()).items() if names
    )
    say(f"The map has {', '.join(listed)}.")
    return roles


def as_arguments(roles: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Pairs of a layer and its role, as the four lists of adapt_map."""
    arguments: dict[str, list[str]] = {argument: [] for argument in ARGUMENTS.values()}
    for name, role in roles:
        arguments[ARGUMENTS[role]].append(name)
    return arguments
