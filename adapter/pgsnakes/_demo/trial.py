"""Loading the village, adapting its roads, and measuring them against the truth."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psycopg
import shapely
from psycopg.rows import dict_row

from pgsnakes._database import scratch_database
from pgsnakes._errors import UserError
from pgsnakes._lidar import LidarInputs, load_survey
from pgsnakes._paths import for_gdal
from pgsnakes._progress import progress_bar, server_progress
from pgsnakes._scratch import scratch_folder
from pgsnakes._synthetic.brook import brook
from pgsnakes._synthetic.village import Village, village
from pgsnakes._vector.load import load_layer
from pgsnakes._vector.read import read_layer
from pgsnakes._vector.table import TableName

QUERY = "SELECT * FROM adapt_network('roads')"


@dataclass(frozen=True)
class State:
    """The roads at one time, and their distance from the truth in metres."""

    lines: list[shapely.Geometry]
    rms: float
    maximum: float


@dataclass(frozen=True)
class Trial:
    village: Village
    before: State
    after: State
    summary: dict[str, Any]
    """The row that QUERY returned."""


def run_trial(seed: int, keep_in: Path | None) -> Trial:
    if keep_in and keep_in.exists() and (not keep_in.is_dir() or any(keep_in.iterdir())):
        raise UserError(f"{keep_in} exists and is not an empty folder", hint="Give --data a new folder.")
    with scratch_folder() as temporary, scratch_database() as connection:
        folder = keep_in or temporary
        folder.mkdir(parents=True, exist_ok=True)
        with progress_bar("Making a synthetic village"):
            made = village(seed)
            files = made.write(for_gdal(folder, temporary))
            if keep_in:
                brook(seed).write(files["dtm"].parent)
        _load(connection, files)
        before = _measure(connection)
        with server_progress(connection, "Adapting the roads"):
            [summary] = connection.cursor(row_factory=dict_row).execute(QUERY)
        return Trial(made, before, _measure(connection), summary)


def _load(connection: psycopg.Connection, files: dict[str, Path]) -> None:
    for table in ("roads", "truth", "houses"):
        layer = read_layer(files[table])
        load_layer(connection, layer, TableName("public", table), layer.crs)
    inputs = LidarInputs(dtm=[files["dtm"]], dsm=[files["dsm"]], intensity=[files["intensity"]], buildings="houses")
    load_survey(connection, "village", inputs)


def _measure(connection: psycopg.Connection) -> State:
    [(rms, maximum)] = connection.execute("SELECT rms, maximum FROM snakes.compare('roads', 'truth')")
    lines = [shapely.from_wkb(wkb) for (wkb,) in connection.execute("SELECT ST_AsBinary(geom) FROM roads")]
    return State(lines, rms, maximum)
