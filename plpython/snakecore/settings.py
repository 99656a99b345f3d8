"""The settings of a run, checked as they come from the `options` argument."""

import difflib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from snakecore.errors import InputError

KINDS = ("road", "stream")
SEARCH_RADII = (1.0, 100.0)

_PLAIN = {"search": False, "guard": False, "spacing": 6.0}
METHODS: dict[str, dict[str, Any]] = {
    "pgsnakes": {},
    "thesis": {**_PLAIN, "energy": "thesis"},
    "2009": {**_PLAIN, "energy": "dsm", "ribbon": False, "internal": "classic", "alpha": 0.1, "beta": 1.0, "nu": 0},
}
"""Sets of defaults. Any other option overrides its method's."""


def _number(default: float | None, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def _choice(*choices: str) -> Any:
    return field(default=choices[0], metadata={"choices": choices})


@dataclass(frozen=True)
class Settings:
    """How lines are adapted; docs/options.md explains each. None lets the energy choose."""

    kind: str = "road"
    search_radius: float = 30.0
    looks_far: bool = True
    """No radius was given, so a shift that all lines share may be larger than it."""
    method: str = _choice(*METHODS)
    search: bool = True
    guard: bool = True
    ribbon: bool = True
    heights: bool = False
    internal: str = _choice("rigid", "classic")
    energy: str = _choice("template", "thesis", "slope", "dtm_std", "dsm_std", "dsm")
    diagnosis: str = _choice("full", "thesis")
    min_shift: float = _number(0.25, 0, 100)
    shape_tolerance: float = _number(0.15, 0.001, 100)

    # Thesis Table 2.
    alpha: float | None = _number(None, 0, 1e6)
    beta: float | None = _number(None, 0, 1e6)
    alpha0: float | None = _number(None, 0, 1e6)
    beta0: float | None = _number(None, 0, 1e6)
    gamma: float = _number(1.0, 1e-3, 1e6)
    kappa: float | None = _number(None, 0, 1e3)
    lambda_: float = _number(1.0, 0, 1e3)
    mu: float = _number(1.0, 0, 1e3)
    nu: float = _number(1.0, 0, 1e3)
    a: float = _number(1.0, 0, 1e3)
    b: float = _number(1.0, 0, 1e3)
    c: float = _number(1.0, 0, 1e3)
    spacing: float = _number(4.0, 1, 50)
    w_initial: float | None = _number(None, 0.25, 25)
    t_stop: float | None = _number(None, 0, 1e9)
    max_iterations: int | None = _number(None, 1, 10_000)

    @property
    def is_standard(self) -> bool:
        """Whether none of the papers' switches and parameters is set. A limit on their steps chooses no method."""
        shared = ["kind", "search_radius", "looks_far", "heights", "min_shift", "shape_tolerance", "a", "b", "mu", "nu"]
        shared += ["max_iterations", "t_stop"]
        return all(getattr(self, entry.name) == entry.default for entry in fields(self) if entry.name not in shared)

    @classmethod
    def options(cls) -> list[str]:
        """The names that `parse` takes."""
        return sorted(
            entry.name.rstrip("_") for entry in fields(cls) if entry.name not in ("kind", "search_radius", "looks_far")
        )

    @classmethod
    def parse(cls, kind: str, search_radius: float | None, options: Mapping[str, Any]) -> "Settings":
        """Settings from a call's arguments; an unknown or senseless one raises InputError."""
        _check("kind", kind, {"choices": KINDS})
        radius = cls.search_radius if search_radius is None else search_radius
        _check("search_radius", radius, {"range": SEARCH_RADII})
        entries = {entry.name.rstrip("_"): entry for entry in fields(cls)}
        for name, value in options.items():
            if name not in cls.options():
                similar = "".join(f'Did you mean "{n}"? ' for n in difflib.get_close_matches(name, cls.options(), 1))
                raise InputError(
                    f'unknown option "{name}"', hint=f"{similar}The options are {', '.join(cls.options())}."
                )
            _check(f'option "{name}"', value, entries[name].metadata)
        if options.get("heights") and kind != "stream":
            raise InputError('option "heights" is for streams', hint="The heights of roads come from measure_roads.")
        chosen = {**METHODS[options.get("method", "pgsnakes")], **options}
        return cls(
            kind, float(radius), search_radius is None, **{entries[name].name: value for name, value in chosen.items()}
        )


def _check(name: str, value: Any, rule: Mapping[str, Any]) -> None:
    if "range" in rule:
        low, high = rule["range"]
        valid = isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high
        wanted = f"a number from {low:g} to {high:g}"
    elif "choices" in rule:
        valid, wanted = value in rule["choices"], "one of " + ", ".join(f'"{choice}"' for choice in rule["choices"])
    else:
        valid, wanted = isinstance(value, bool), "true or false"
    if not valid:
        raise InputError(f"{name} cannot be {json.dumps(value, default=str)}", hint=f"Give {wanted}.")
