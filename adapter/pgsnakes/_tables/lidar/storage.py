"""The raster tables of a survey: square tiles on one lattice, stored plain so that reading is a copy."""

from collections.abc import Mapping

import numpy as np
import psycopg
from psycopg import sql

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.grid import TILE, Block, Bounds, Lattice, Window
from snakecore.rasters import wkb

MARK = "Tiles written by pgsnakes load-lidar."
"""The comment that tells our tables from the user's."""

LONGEST_NAME = 63


class TileTable:
    """One layer's table, which is created when the first tile comes."""

    def __init__(self, connection: psycopg.Connection, schema: str, name: str) -> None:
        if len(name.encode()) > LONGEST_NAME:
            raise UserError(f"the table name {name!r} is too long for PostgreSQL", "Give the survey a shorter name.")
        self._connection = connection
        self._identifier = sql.Identifier(schema, name)
        self.name = self._identifier.as_string(connection)
        query = "SELECT to_regclass(%(t)s) IS NOT NULL, obj_description(to_regclass(%(t)s), 'pg_class') = %(mark)s"
        [(self.exists, self.ours)] = connection.execute(query, {"t": self.name, "mark": MARK}).fetchall()
        self._created = False

    def clear(self) -> None:
        """Remove all tiles, and keep the grants and views."""
        self._execute("TRUNCATE {}")

    def lattice(self) -> Lattice | None:
        """The lattice of the stored tiles, if there are any."""
        query = (
            "SELECT tile_row, tile_column, upperleftx, upperlefty, scalex, -scaley FROM {}, ST_MetaData(rast) LIMIT 1"
        )
        for row, column, left, top, cell_x, cell_y in self._execute(query) if self.exists else ():
            return Lattice.through(left - column * TILE * cell_x, top + row * TILE * cell_y, cell_x, cell_y)
        return None

    def write(self, block: Block, layer: str, lattice: Lattice, srid: int) -> None:
        """Lay the cells that the block covers over the stored ones. Tiles with nothing in them are left out."""
        values, whole = block.layers[layer], block.window.snapped(TILE)
        is_mask = values.dtype == bool
        cells = np.zeros(whole.shape, bool) if is_mask else np.full(whole.shape, np.nan, "<f4")
        if self.exists and not self._created:
            self._take_out(whole, cells)
        np.copyto(cells[block.window.within(whole)], values, where=block.covered)
        filled = cells if is_mask else ~np.isnan(cells)
        tiles = [tile for tile in whole.split(TILE) if filled[tile.within(whole)].any()]
        if tiles:
            self._copy({tile: cells[tile.within(whole)] for tile in tiles}, lattice, srid)

    def write_empty(self, lattice: Lattice, srid: int) -> None:
        """Store one tile without data at the lattice's origin, since a survey cannot be without a DTM."""
        self._copy({Window(0, 0, TILE, TILE): np.full((TILE, TILE), np.nan, "<f4")}, lattice, srid)

    def _copy(self, tiles: Mapping[Window, np.ndarray], lattice: Lattice, srid: int) -> None:
        if not self.exists:
            self._create()
        with self._connection.cursor().copy(self._format("COPY {} (tile_row, tile_column, rast) FROM STDIN")) as copy:
            for tile, cells in tiles.items():
                raster = _wkb(cells, tile, lattice, srid)
                copy.write(f"{tile.row // TILE}\t{tile.column // TILE}\t{raster.hex()}\n")

    def finish(self) -> bool:
        """Index what was written, and say whether the table has any tile."""
        if self._created:
            self._execute("CREATE INDEX ON {} USING gist (ST_ConvexHull(rast))")
        if self.exists:
            self._execute("ANALYZE {}")
        return self.lattice() is not None

    def bounds(self) -> Bounds:
        """The extent of the tiles."""
        extent = "SELECT ST_Extent(ST_ConvexHull(rast)) AS e FROM {}"
        [bounds] = self._execute(f"SELECT ST_XMin(e), ST_YMin(e), ST_XMax(e), ST_YMax(e) FROM ({extent}) t").fetchall()
        return bounds

    def _create(self) -> None:
        self._execute(
            """
            CREATE TABLE {} (
                rid bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
                tile_row integer NOT NULL,
                tile_column integer NOT NULL,
                rast raster NOT NULL,
                UNIQUE (tile_row, tile_column)
            )
            """
        )
        self._execute("ALTER TABLE {} ALTER rast SET STORAGE EXTERNAL")
        self._execute("COMMENT ON TABLE {} IS {}", MARK)
        self.exists = self.ours = self._created = True

    def _take_out(self, window: Window, cells: np.ndarray) -> None:
        """Move the stored tiles of a window into its cells."""
        query = """
            DELETE FROM {} WHERE tile_row >= {} AND tile_row < {} AND tile_column >= {} AND tile_column < {}
            RETURNING tile_row, tile_column, ST_AsBinary(rast)
        """
        edges = window.row, window.row + window.rows, window.column, window.column + window.columns
        for row, column, raster in self._execute(query, *(edge // TILE for edge in edges)):
            cells[Window(row * TILE, column * TILE, TILE, TILE).within(window)] = wkb.decode(raster).values

    def _format(self, statement: str, *values: object) -> sql.Composed:
        return sql.SQL(statement).format(self._identifier, *values)

    def _execute(self, statement: str, *values: object) -> psycopg.Cursor:
        return self._connection.execute(self._format(statement, *values))


def _wkb(cells: np.ndarray, tile: Window, lattice: Lattice, srid: int) -> bytes:
    left, _, _, top = lattice.bounds(tile)
    values, nodata = (cells.astype(np.uint8), None) if cells.dtype == bool else (cells, np.nan)
    return wkb.encode(wkb.Raster(left, top, lattice.cell_x, -lattice.cell_y, srid, values, nodata))
