"""The files that the commands write."""

from dataclasses import dataclass, field
from pathlib import Path

from pgsnakes._common.progress import progress_bar
from pgsnakes._features.companions import earlier_layer
from pgsnakes._features.layer import Layer
from pgsnakes._files.vector.write import require_writable, write_geopackage
from pgsnakes._review.report import DEFAULT_PLACES
from pgsnakes._runs.request import Result
from pgsnakes._runs.workspace import Workspace


@dataclass
class GeoPackage:
    """It is refused at once if it cannot be written."""

    path: Path
    source: Path | None
    """None for a table, whose earlier files decide whether the output may go."""
    with_earlier: bool
    overwrite: bool
    layer_names: list[str] = field(default_factory=list)
    """Empty until it is written."""

    def __post_init__(self) -> None:
        require_writable(self.path, self.source, self.overwrite, keeps_way_back=self.source is None)

    def write(self, adapted: Result, earlier: Layer | None = None) -> None:
        """A second call replaces what the first one wrote. A table brings its own layer of `earlier` geometry."""
        layers = [adapted.result, *(each for each in adapted.beside if len(each) or each.declared_type)]
        if self.with_earlier:
            layers.append(earlier_layer(adapted.result, adapted.earlier) if earlier is None else earlier)
        write_geopackage(
            self.path, layers, self.source, self.overwrite or bool(self.layer_names), keeps_way_back=self.source is None
        )
        self.layer_names = [layer.name for layer in layers]


@dataclass(frozen=True)
class Report:
    """It is refused at once if it cannot be written. Its libraries are slow to import, and wait until then."""

    path: Path
    overwrite: bool = False

    def __post_init__(self) -> None:
        from pgsnakes._review.report import write

        write.require_writable(self.path, self.overwrite)

    def write(self, space: Workspace, adapted: Result) -> None:
        from pgsnakes._review.report.write import write_report

        with progress_bar("Drawing the report"):
            write_report(space.connection, adapted.summary["run_id"], self.path, DEFAULT_PLACES, self.overwrite)
