"""The settings of a run on rivers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from snakecore.settings import Settings

WEIGHT = {"range": (0, 100)}


@dataclass(frozen=True)
class RiverSettings(Settings):
    """How banks are adapted; docs/options.md explains each."""

    energy: str = field(default="shore", metadata={"choices": ("shore", "thesis")})
    spacing: float = field(default=3.0, metadata={"range": (1, 10)})
    twin: bool = True
    flow: bool = True
    gradient: bool = True
    kappa_twin: float = field(default=0.05, metadata=WEIGHT)
    kappa_flow: float = field(default=1.0, metadata=WEIGHT)
    kappa_gradient: float = field(default=0.5, metadata=WEIGHT)

    @classmethod
    def options(cls) -> list[str]:
        stages = ["search", "guard", "internal", "energy", "min_shift", "shape_tolerance", "spacing", "max_iterations"]
        constraints = ["twin", "flow", "gradient", "kappa_twin", "kappa_flow", "kappa_gradient"]
        return sorted([*stages, *constraints, "alpha", "beta", "kappa", "a", "b"])

    @classmethod
    def of(cls, search_radius: float | None, options: Mapping[str, Any]) -> "RiverSettings":
        """Settings from a call's arguments; an unknown or senseless one raises InputError."""
        settings = cls.parse("stream", search_radius, options)
        assert isinstance(settings, cls)
        return settings
