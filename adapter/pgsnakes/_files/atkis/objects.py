"""ATKIS objects as either format gives them, gathered over the files of a delivery."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

from pyproj import CRS

from pgsnakes._common.errors import UserError

MAX_OBJECTS = 10_000_000
"""All are held in memory, because any may refer to any other."""


@dataclass(slots=True)
class AtkisObject:
    """One version of an object."""

    object_id: str
    object_type: str
    source: str
    begins: datetime
    values: dict[str, str]
    shapes: list[tuple[CRS, bytes]] = field(default_factory=list)
    """WKB. There are several where the object was cut at the edges of tiles."""
    groups: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    """The ids of what it lies on or in. The Shape profile may only say that there is something: `SOMETHING`."""
    models: tuple[str, ...] = ()
    """Such as Basis-DLM, DLM50 or DTK25. Empty if the file does not say."""
    attributes: str | None = None
    """All its own attributes as JSON, under the file's names, unless it belongs to one of the core tables."""
    is_whole: bool = False
    """NAS repeats an object in each tile that it touches, where the Shape profile cuts it."""


@dataclass(frozen=True)
class Original:
    """A NAS file as it came. The `chunks` are compressed one by one, and `is_packed` says that it was gzipped."""

    name: str
    is_packed: bool
    chunks: list[bytes]


SOMETHING = ""


def moment(text: str | None) -> datetime:
    """A time stamp, which ATKIS always gives in UTC. Without one, the earliest."""
    return datetime.fromisoformat(text).replace(tzinfo=None) if text else datetime.min


class Delivery:
    """The latest version of each object, in whatever order files and versions come."""

    def __init__(self) -> None:
        self.originals: list[Original] = []
        self.unreadable: list[str] = []
        """Why each of those objects is left out that no run needs."""
        self._latest: dict[str, AtkisObject] = {}
        self._ended: dict[str, datetime] = {}
        self._links: dict[str, list[str]] = defaultdict(list)

    def add(self, new: AtkisObject) -> None:
        old = self._latest.get(new.object_id)
        if old is None or new.begins > old.begins:
            self._latest[new.object_id] = new
        elif new.begins == old.begins and new.object_type == old.object_type:
            old.shapes += [shape for shape in new.shapes if shape not in old.shapes]
        if len(self._latest) > MAX_OBJECTS:
            raise UserError(f"the delivery has over {MAX_OBJECTS:,} objects", "Load it in parts, a schema for each.")

    def end(self, object_id: str, begins: datetime) -> None:
        """End the life of the version that began then, and so of all earlier ones."""
        self._ended[object_id] = max(begins, self._ended.get(object_id, begins))

    def link(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Note that each first object lies on or in the second."""
        for upper, lower in pairs:
            self._links[upper].append(lower)

    @property
    def has_links(self) -> bool:
        return bool(self._links)

    def living(self) -> dict[str, AtkisObject]:
        living = {
            object_id: item
            for object_id, item in self._latest.items()
            if object_id not in self._ended or item.begins > self._ended[object_id]
        }
        for object_id in self._links.keys() & living.keys():
            living[object_id].below = tuple(self._links[object_id])
        return living
