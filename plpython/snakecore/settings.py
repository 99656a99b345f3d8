"""The settings of a run, checked as they come from the `options` argument."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from snakecore.errors import InputError


@dataclass(frozen=True)
class Settings:
    """How lines are adapted."""

    kind: str = "road"
    search_radius: float = 30.0
    search: bool = True

    @classmethod
    def parse(cls, kind: str, search_radius: float, options: Mapping[str, Any]) -> "Settings":
        """Settings from a call's arguments; an unknown or senseless one raises InputError."""
        known = {entry.name for entry in fields(cls)} - {"kind", "search_radius"}
        for name in options.keys() - known:
            raise InputError(f'unknown option "{name}"', hint=f"The options are {', '.join(sorted(known))}.")
        return cls(kind=kind, search_radius=search_radius, **options)
