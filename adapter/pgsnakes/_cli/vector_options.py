"""The options of the commands that read vector files."""

from typing import Annotated

import typer

LayerName = Annotated[str | None, typer.Option("--layer", metavar="NAME", help="The layer, if the file has several.")]
InputCrs = Annotated[
    str | None,
    typer.Option("--input-crs", metavar="CRS", help="The input's system, if it names none or a wrong one."),
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The encoding of the input's text, such as cp1252."),
]
TargetCrs = Annotated[
    str | None, typer.Option("--crs", metavar="CRS", help="The system to load into. By default, that of the lidar.")
]
Survey = Annotated[
    str | None, typer.Option("--survey", metavar="NAME", help="The survey whose system to load into, if they differ.")
]
Replace = Annotated[bool, typer.Option("--replace", help="Discard an existing table of the same name.")]
