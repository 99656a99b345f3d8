"""`pgsnakes export`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from pgsnakes._cli.options import Db, GeometryColumn


def export(
    layer: Annotated[
        list[str], typer.Argument(metavar="LAYER...", help="Tables, named as in SQL, or the schema of a whole map.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            metavar="OUT", help="OUT.gpkg; or for a delivery as NAS, OUT.xml, OUT.xml.gz, OUT.zip or a folder."
        ),
    ],
    whole_map: Annotated[bool, typer.Option("--whole-map", help="Also the other tables of their maps.")] = False,
    since_run: Annotated[
        int | None, typer.Option(metavar="RUN_ID", min=0, help="Only what has changed after this run; 0 for all runs.")
    ] = None,
    since_export: Annotated[
        str | None, typer.Option(metavar="last|NUMBER", help="Only what has changed since this export of yours.")
    ] = None,
    coordinates_only: Annotated[
        bool, typer.Option("--coordinates-only", help="Write NAS although rows were added or deleted, without those.")
    ] = False,
    crs: Annotated[
        str | None, typer.Option("--crs", metavar="CRS", help="The file's system. By default, that of the table.")
    ] = None,
    geometry_column: GeometryColumn = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard an existing output file.")] = False,
    db: Db = None,
) -> None:
    """Write tables or a map to a GeoPackage, with their open places and earlier geometry, or a delivery back to NAS.

    A key of one integer column becomes the feature id. Arrays, JSON and hstore are written as JSON text, qa_flags as
    text with commas, and further geometry columns as hexadecimal EWKB. Numbers and times that a GeoPackage would round
    become text too. Empty layers are left out.

    NAS keeps its coordinate system, order of axes and zone prefix. A border keeps the curves into which it was cut, as
    long as each has a vertex left. An arc stays one if it was moved as a whole. Heights are interpolated for new
    vertices, and envelopes are widened if need be.

    With --since-run, a row that is in no run and in no delivery counts as changed if it was written later. Only
    --since-export notices the deletion of such a row.
    """
    from pgsnakes._common.progress import say
    from pgsnakes._postgres.connection import connect
    from pgsnakes._tables.export import write as exporting

    number: Any = int(since_export) if since_export and since_export.isdecimal() else since_export
    wanted = exporting.Export(output, geometry_column, crs, overwrite, since_run, number, coordinates_only, whole_map)
    with connect(db) as connection:
        say(f"Exporting {', '.join(layer)}")
        done = exporting.export(connection, layer, wanted)
    print(f"Wrote {output}: {', '.join(f'{name} ({size})' for name, size in done.sizes.items())}.")
    if done.changes is not None:
        counts = Counter(change for own in done.changes.values() for change in own.values())
        print(f"Wrote {wanted.listing}: {', '.join(f'{counts[x]} {x}' for x in ('changed', 'added', 'deleted'))}.")
    if done.number:
        say(f"This is export {done.number}.")
