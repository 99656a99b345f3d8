"""Loading a delivery as a survey, all or nothing.

The modules for point clouds and footprints are imported only if there are any, since that takes longer than loading a
small DTM.
"""

import pickle
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import psycopg
from pyproj import CRS

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say, track
from pgsnakes._common.scratch import scratch_folder
from pgsnakes._features.crs import srid_for
from pgsnakes._files.lidar.files import CLOUDS, GRIDS, TileFile, find_tiles
from pgsnakes._files.lidar.frame import Frame, settle_frame, some_of
from pgsnakes._files.lidar.grid import Block, Bounds, Lattice
from pgsnakes._files.lidar.inputs import Anchor, LidarInputs, Notify
from pgsnakes._files.lidar.rasters import Raster, open_raster, outline_raster
from pgsnakes._files.lidar.xyz import settle_anchor
from pgsnakes._gridding.intensity_check import IntensityCheck
from pgsnakes._gridding.mosaic import Mosaic
from pgsnakes._gridding.reach import Area, Reach
from pgsnakes._tables.lidar.storage import TileTable
from pgsnakes._tables.lidar.survey import LAYERS, SurveyTables
from pgsnakes._tables.vector.sources import is_file

if TYPE_CHECKING:
    from pgsnakes._files.lidar.cloud_files import CloudFile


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
    reach: Reach | None = None,
) -> LoadedSurvey:
    """Write the tables `<name>_dtm` and so on, and register them. Notices are printed as they arise.

    With a `reach`, only the lidar within it is read.
    """
    has_lidar = bool(inputs.dtm or inputs.dsm or inputs.intensity or inputs.points)
    if not (
        inputs.dtm or inputs.points or (mode == "add" and (has_lidar or inputs.buildings is not None or inputs.flown))
    ):
        raise UserError("there is no terrain to load", "Give --dtm or --points.")
    notices: list[str] = []

    def notify(notice: str) -> None:
        notices.append(notice)
        say(f"NOTICE: {notice}")

    with connection.transaction(), scratch_folder() as scratch:
        table = inputs.buildings if isinstance(inputs.buildings, str) else None
        table = None if table is None or is_file(connection, table) else table
        survey = SurveyTables(connection, name, mode, table)
        footprints = None
        if inputs.buildings is not None and table is None:
            from pgsnakes._tables.lidar.buildings import read_footprints, store_footprints

            footprints = read_footprints(inputs.buildings, inputs.buildings_layer, notify)
            survey.others["buildings"] = footprints.name  # no mask is written
        crs = survey.crs
        if has_lidar:
            inputs = replace(inputs, buildings=survey.others.get("buildings"))
            crs = _load(connection, survey, inputs, reach, scratch, notify)
        assert crs is not None
        if footprints is not None:
            survey.others["buildings"] = store_footprints(connection, footprints, survey.schema, name, crs)
        tables = survey.register(notify, inputs.flown)
        query = "SELECT srid, cell_size FROM snakes.surveys WHERE name = %s"
        [(srid, cell)] = connection.execute(query, [name]).fetchall()
        return LoadedSurvey(name, srid, crs, survey.tables["dtm"].bounds(), cell, tables, notices)


def _load(
    connection: psycopg.Connection,
    survey: SurveyTables,
    inputs: LidarInputs,
    reach: Reach | None,
    scratch: Path,
    notify: Notify,
) -> CRS:
    """Open every file before the long work starts, then write the layers."""
    grids = {layer: find_tiles(getattr(inputs, layer), GRIDS) for layer in ("dtm", "dsm", "intensity")}
    clouds = _open_clouds(find_tiles(inputs.points, CLOUDS))
    rasters = {
        layer: [
            (outline_raster(file) if reach else None) or open_raster(file, scratch)
            for file in track(files, f"Reading the {layer}")
        ]
        for layer, files in grids.items()
        if files
    }
    all_rasters = [raster for tiles in rasters.values() for raster in tiles]
    declared = [raster.declared for raster in all_rasters] + [cloud.declared for cloud in clouds]
    frame = settle_frame(declared, inputs, survey.crs, notify)
    srid = survey.srid or srid_for(connection, frame.crs)
    area = reach.area(connection, frame.crs) if reach else None
    anchor = inputs.xyz_anchor or _anchor(all_rasters, notify)
    for layer, tiles in rasters.items():
        table = survey.table(layer)
        if area and not (tiles := _opened_within(area, tiles, frame, scratch)):
            continue
        mosaic = Mosaic(layer, tiles, frame, Anchor(anchor), table.lattice(), notify, area)
        _write(track(mosaic, f"Writing the {layer}"), {layer: table}, mosaic.lattice, srid, scratch, notify)
    if clouds:
        from pgsnakes._gridding.cloud import Cloud, near_clouds

        tables = {layer: survey.table(layer) for layer in LAYERS if layer not in rasters | survey.others}
        lattice = _cloud_lattice(tables.values(), inputs, frame.unit)
        if near := near_clouds(clouds, frame, area) if area else clouds:
            cloud = Cloud(near, frame, inputs, lattice, scratch, notify, area)
            _write(track(cloud, "Gridding points"), tables, cloud.lattice, srid, scratch, notify)
    if survey.tables["dtm"].lattice() is None:
        files = some_of(grids["dtm"] or [cloud.declared.file for cloud in clouds])
        if not (reach and area):
            raise UserError(
                f"there is no terrain in {files}",
                "Every cell is nodata, or no height on earth. Check the file and its unit (--height-unit). "
                "In text, the first three columns are x, y and z unless a header line names them.",
            )
        problem = f"no terrain within {area.metres:g} m of the features in {files}"
        remedy = "Check the coordinate systems of both, and the unit of the heights (--height-unit)."
        if reach.must_meet_lidar:
            raise UserError(f"there is {problem}", remedy)
        notify(f"There is {problem}. {remedy}")
        x, y = frame.placements[declared[0].file].to_survey(*np.array(declared[0].place))
        survey.table("dtm").write_empty(Lattice(float(x), float(y), 1 / frame.unit, 1 / frame.unit), srid)
    return frame.crs


def _open_clouds(files: Sequence[TileFile]) -> list["CloudFile"]:
    if not files:
        return []
    from pgsnakes._files.lidar.cloud_files import open_cloud

    return [open_cloud(file) for file in files]


def _opened_within(area: Area, rasters: Sequence[Raster], frame: Frame, scratch: Path) -> list[Raster]:
    """The rasters that meet the area, ready to be read."""
    near = area.meets([frame.placements[raster.declared.file].box(raster.bounds) for raster in rasters])
    return [raster if raster.path else open_raster(raster.declared.file, scratch) for raster in compress(rasters, near)]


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
