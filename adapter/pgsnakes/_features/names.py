"""Column names that a database accepts, changed as little as possible."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count

from pgsnakes._common.progress import say


@dataclass(frozen=True)
class Rules:
    """What a database asks of names. Two are the same if `fold` makes them equal."""

    database: str
    max_bytes: int
    fold: Callable[[str], object]
    reserved: tuple[str, ...] = ()

    def free(self, name: str, taken: Iterable[str]) -> str:
        """The name, cut and numbered as far as needed to be allowed and none of `taken`."""
        used = {self.fold(other) for other in (*taken, *self.reserved)}
        suffixes = (f"_{number}" if number else "" for number in count())
        stem = (name or "column").encode()
        candidates = (stem[: self.max_bytes - len(suffix)].decode(errors="ignore") + suffix for suffix in suffixes)
        return next(candidate for candidate in candidates if self.fold(candidate) not in used)

    def accepted(self, names: Sequence[str]) -> list[str]:
        """A name for each column. Those that are allowed keep theirs, and any change is reported."""
        kept: dict[object, int] = {}
        for index, name in enumerate(names):
            if self.free(name, ()) == name:
                kept.setdefault(self.fold(name), index)
        result = list(names)
        for index in sorted(set(range(len(names))) - set(kept.values())):
            result[index] = self.free(names[index], result)
            say(f'NOTICE: Column "{names[index]}" is named "{result[index]}": {self.database} cannot take its name.')
        return result


POSTGRESQL = Rules("PostgreSQL", 63, str, ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"))
GEOPACKAGE = Rules("a GeoPackage", 10_000, lambda name: name.encode().lower())  # SQLite folds only ASCII
