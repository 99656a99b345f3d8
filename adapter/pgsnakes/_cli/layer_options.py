"""The options of `pgsnakes adapt` that say what snakes.configure_layer records of a table."""

from typing import Annotated, Any

import typer


def _expression(meaning: str) -> Any:
    return typer.Option(metavar="SQL", help=f"A column or an expression: {meaning}.")


Alive = Annotated[str | None, _expression("whether a row counts, and is no past version")]
RoadClass = Annotated[str | None, _expression("the class of a road, as OpenStreetMap's highway spells it")]
Lanes = Annotated[str | None, _expression("the number of lanes")]
Width = Annotated[str | None, _expression("the width in metres")]
Tunnel = Annotated[str | None, _expression("whether the line is hidden from the lidar")]
Bridge = Annotated[str | None, _expression("whether the line is on a bridge")]
Accuracy = Annotated[str | None, _expression("the known RMS error of the position in metres")]
Since = Annotated[str | None, _expression("the date since which the feature exists as it is drawn")]
Key = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="With --from, a column of the key, if not the primary key; may be repeated."),
]
