"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Db = Annotated[
    str | None,
    typer.Option("--db", metavar="URL", help="A libpq connection string. Without it, the private server is used."),
]
GeometryColumn = Annotated[
    str | None, typer.Option("--geometry-column", metavar="NAME", help="Needed if the table has several.")
]


def with_options(name: str, group: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Show Typer the parameters of `group` in the place of a command's parameter `name`, which gets its result."""
    options = inspect.signature(group).parameters

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        parameters = []
        for parameter in inspect.signature(command).parameters.values():
            parameters += list(options.values()) if parameter.name == name else [parameter]

        @functools.wraps(command)
        def run(**values: Any) -> Any:
            given = group(**{each: values.pop(each) for each in options})
            return command(**{name: given}, **values)

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
