"""Loading the village's map, adapting it, and measuring it against the truth."""

from dataclasses import dataclass
from pathlib import Path

import psycopg
import shapely
from psycopg import sql
from psycopg.rows import dict_row

from pgsnakes._common.errors import UserError
from pgsnakes._common.paths import for_gdal
from pgsnakes._common.progress import progress_bar, server_progress
from pgsnakes._common.scratch import scratch_folder
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._files.vector.read import read_layer
from pgsnakes._postgres.connection import scratch_database
from pgsnakes._runs.map.summary import MapSummary
from pgsnakes._synthetic.brook import brook
from pgsnakes._synthetic.parish import Layers, Parish, parish
from pgsnakes._synthetic.village import village, write_vectors
from pgsnakes._tables.lidar.load import load_survey
from pgsnakes._tables.vector.load import load_layer
from pgsnakes._tables.vector.table import TableName

QUERY = "SELECT * FROM adapt_map(roads => '{roads}', streams => '{streams}', followers => '{land_use,houses,posts}')"


@dataclass(frozen=True)
class State:
    """The map at one time, and the distance of its roads from the truth in metres."""

    layers: Layers
    rms: float
    maximum: float


@dataclass(frozen=True)
class Trial:
    parish: Parish
    before: State
    after: State
    summary: MapSummary


def run_trial(seed: int, keep_in: Path | None) -> Trial:
    if keep_in and keep_in.exists() and (not keep_in.is_dir() or any(keep_in.iterdir())):
        raise UserError(f"{keep_in} exists and is not an empty folder", hint="Give --data a new folder.")
    with scratch_folder() as temporary, scratch_database() as connection:
        (keep_in or temporary).joinpath("parish").mkdir(parents=True)
        folder = for_gdal(keep_in, temporary) if keep_in else temporary
        with progress_bar("Making a synthetic village"):
            made = parish(seed)
            files = made.write(folder / "parish")
            if keep_in:
                village(seed).write(folder)
                brook(seed).write(folder)
        _load(connection, made, files, temporary)
        before = _measure(connection, made)
        with server_progress(connection, "Adapting the map"):
            [summary] = connection.cursor(row_factory=dict_row).execute(QUERY)
        return Trial(made, before, _measure(connection, made), MapSummary.of_run(connection, summary))


def _load(connection: psycopg.Connection, made: Parish, files: dict[str, Path], temporary: Path) -> None:
    write_vectors(truth := temporary / "truth.gpkg", made.truth["roads"], [road.name for road in made.village.roads])
    for path, name in [*((files["map"], name) for name in made.mapped), (truth, "truth")]:
        layer = read_layer(path, name)
        load_layer(connection, layer, TableName("public", name), layer.crs)
    load_survey(
        connection, "village", LidarInputs(dtm=[files["dtm"]], dsm=[files["dsm"]], intensity=[files["intensity"]])
    )


def _measure(connection: psycopg.Connection, made: Parish) -> State:
    [(rms, maximum)] = connection.execute("SELECT rms, maximum FROM snakes.compare('roads', 'truth')")
    query = sql.SQL("SELECT ST_AsBinary(geom) FROM {} ORDER BY fid")
    rows = {name: connection.execute(query.format(sql.Identifier(name))) for name in made.mapped}
    return State({name: [shapely.from_wkb(wkb) for (wkb,) in own] for name, own in rows.items()}, rms, maximum)
