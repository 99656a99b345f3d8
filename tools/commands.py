"""The commands of the command line, read from the Typer application."""

import inspect
from collections.abc import Iterator
from enum import EnumType
from typing import Any, Literal, get_args, get_origin

from typer.main import get_command

from pgsnakes._cli import build_app


def commands() -> Iterator[tuple[str, Any]]:
    """Each command and group with its full name, from `pgsnakes` itself down."""
    return _walk("pgsnakes", get_command(build_app()))


def _walk(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    yield name, command
    for child_name, child in getattr(command, "commands", {}).items():
        if not child.hidden:
            yield from _walk(f"{name} {child_name}", child)


def is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def choices(command: Any, parameter: Any) -> list[str]:
    """The values that a parameter is limited to, if it is."""
    return _values(inspect.signature(command.callback).parameters[parameter.name].annotation)


def _values(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [str(value) for value in get_args(annotation)]
    if isinstance(annotation, EnumType):
        return [str(member.value) for member in annotation]
    return [value for inner in get_args(annotation) for value in _values(inner)]
