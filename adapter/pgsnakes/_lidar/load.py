"""Loading a delivery as a survey, all or nothing."""

import pickle
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import psycopg
from pyproj import CRS

from pgsnakes._crs import srid_for
from pgsnakes._errors import UserError
from pgsnakes._lidar.cloud import Cloud
from pgsnakes._lidar.cloud_files import open_cloud
from pgsnakes._lidar.files import CLOUDS, GRIDS, find_tiles
from pgsnakes._lidar.frame import settle_frame, some_of
from pgsnakes._lidar.grid import Block, Bounds, Lattice
from pgsnakes._lidar.height_check import check_scale
from pgsnakes._lidar.inputs import Anchor, LidarInputs, Notify
from pgsnakes._lidar.intensity_check import IntensityCheck
from pgsnakes._lidar.mosaic import Mosaic
from pgsnakes._lidar.rasters import Raster, open_raster
from pgsnakes._lidar.storage import TileTable
from pgsnakes._lidar.survey import LAYERS, SurveyTables
from pgsnakes._lidar.xyz import settle_anchor
from pgsnakes._progress import say, track
from pgsnakes._scratch import scratch_folder


@dataclass(frozen=True)
class LoadedSurvey:
    name: str
    srid: int
    crs: CRS
    extent: Bounds
    """Of the DTM's tiles, in the units of `crs`. They reach up to a tile beyond the data."""
    cell: float
    """Of the DTM, in metres."""
    tables: Mapping[str, str]
    """The quoted, qualified table of each layer."""
    notices: Sequence[str]


def load_survey(
    connection: psycopg.Connection,
    name: str,
    inputs: LidarInputs,
    mode: Literal["create", "add", "replace"] = "create",
) -> LoadedSurvey:
    """Write the tables `<name>_dtm` and so on, and register them. Notices are printed as they arise."""
    if not (inputs.dtm or inputs.points or (mode == "add" and (inputs.dsm or inputs.intensity or inputs.buildings))):
        raise UserError("there is no terrain to load", "Give --dtm or --points.")
    notices: list[str] = []

    def notify(notice: str) -> None:
        notices.append(notice)
        say(f"NOTICE: {notice}")

    with connection.transaction(), scratch_folder() as scratch:
        survey = SurveyTables(connection, name, mode, inputs.buildings)
        crs = survey.crs
        if inputs.dtm or inputs.dsm or inputs.intensity or inputs.points:
            inputs = replace(inputs, buildings=survey.others.get("buildings"))
            crs = _load(connection, survey, inputs, scratch, notify)
        assert crs is not None
        tables = survey.register()
        query = "SELECT srid, cell_size FROM snakes.surveys WHERE name = %s"
        [(srid, cell)] = connection.execute(query, [name]).fetchall()
        left, bottom, right, top = extent = survey.tables["dtm"].bounds()
        check_scale(crs, (left + right) / 2, (bottom + top) / 2, notify)
        return LoadedSurvey(name, srid, crs, extent, cell, tables, notices)


def _load(
    connection: psycopg.Connection, survey: SurveyTables, inputs: LidarInputs, scratch: Path, notify: Notify
) -> CRS:
    """Open every file before the long work starts, then write the layers."""
    grids = {layer: find_tiles(getattr(inputs, layer), GRIDS) for layer in ("dtm", "dsm", "intensity")}
    clouds = [open_cloud(file) for file in find_tiles(inputs.points, CLOUDS)]
    rasters = {
        layer: [open_raster(file, scratch) for file in track(files, f"Reading the {layer}")]
        for layer, files in grids.items()
        if files
    }
    all_rasters = [raster for tiles in rasters.values() for raster in tiles]
    frame = settle_frame([source.declared for source in all_rasters + clouds], inputs, survey.crs, notify)
    srid = survey.srid or srid_for(connection, frame.crs)
    anchor = inputs.xyz_anchor or _anchor(all_rasters, notify)
    for layer, tiles in rasters.items():
        table = survey.table(layer)
        mosaic = Mosaic(layer, tiles, frame, Anchor(anchor), table.lattice(), notify)
        _write(track(mosaic, f"Writing the {layer}"), {layer: table}, mosaic.lattice, srid, scratch, notify)
    if clouds:
        tables = {layer: survey.table(layer) for layer in LAYERS if layer not in rasters | survey.others}
        cloud = Cloud(clouds, frame, inputs, _cloud_lattice(tables.values(), inputs, frame.unit), scratch, notify)
        _write(track(cloud, "Gridding points"), tables, cloud.lattice, srid, scratch, notify)
    if survey.tables["dtm"].lattice() is None:
        files = grids["dtm"] or [cloud.declared.file for cloud in clouds]
        raise UserError(
            f"there is no terrain in {some_of(files)}",
            "Every cell is nodata, or no height on earth. Check the file and its unit (--height-unit). "
            "In text, the first three columns are x, y and z unless a header line names them.",
        )
    return frame.crs


def _anchor(rasters: Sequence[Raster], notify: Notify) -> Anchor:
    grids = [(raster.transform, raster.shape) for raster in rasters if raster.from_xyz]
    return settle_anchor(grids, notify) if grids else Anchor.CENTRE


def _cloud_lattice(tables: Iterable[TileTable], inputs: LidarInputs, unit: float) -> Lattice | None:
    """The lattice that stored tiles bind new points to."""
    stored = {table.lattice() for table in tables} - {None}
    lattice = stored.pop() if stored else None
    if lattice is None:
        return None
    if stored or lattice != Lattice(0, 0, lattice.cell_x, lattice.cell_x):
        raise UserError(
            "points cannot be added to this survey, whose grids came from rasters with cells of their own",
            "Load the points as another survey, or add them as rasters.",
        )
    if inputs.cell and not np.isclose(inputs.cell, lattice.cell_x * unit):
        raise UserError(
            f"the survey has cells of {lattice.cell_x * unit:g} m, not {inputs.cell:g}", "Leave out --cell."
        )
    return lattice


def _write(
    blocks: Iterable[Block], tables: Mapping[str, TileTable], lattice: Lattice, srid: int, scratch: Path, notify: Notify
) -> None:
    """Write each layer as it comes, but hold intensity back until all of it has been judged."""
    check, held = IntensityCheck(), 0
    with tempfile.TemporaryFile(dir=scratch) as spool:
        for block in blocks:
            for layer, table in tables.items():
                if layer == "intensity":
                    check.observe(block.layers[layer])
                    pickle.dump(replace(block, layers={layer: block.layers[layer]}), spool)
                    held += 1
                else:
                    table.write(block, layer, lattice, srid)
        if held and (fault := check.fault()):
            notify(f"The intensity is {fault}, and is left out.")
            return
        spool.seek(0)
        for _ in range(held):
            tables["intensity"].write(pickle.load(spool), "intensity", lattice, srid)
