"""The options of the commands that adapt."""

import json
from typing import Annotated, Any

import typer

from pgsnakes._common.errors import UserError

SearchRadius = Annotated[
    float | None,
    typer.Option(metavar="METRES", help="How far from a feature to look, if not as far as the SQL call does."),
]
Options = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="One of the solver's options; may be repeated.")
]


def parse_options(texts: list[str] | None) -> dict[str, Any]:
    return dict(map(_parse_option, texts or ()))


def _parse_option(text: str) -> tuple[str, Any]:
    """The value is JSON where it reads as such, and otherwise text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise UserError(f"the option {text!r} is not KEY=VALUE", "Write it like --option ribbon=false.")
    try:
        return key, json.loads(value.lower() if value.lower() in ("true", "false") else value, parse_constant=str)
    except ValueError:
        return key, value
