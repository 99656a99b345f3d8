"""Help that names a value as a shell user knows it. Typer would show its Python type, such as `<list[Path]>`."""

import inspect
from enum import EnumType
from pathlib import Path
from typing import Any, get_args

from typer.core import TyperCommand

_PLACEHOLDERS = {Path: "PATH", int: "N", float: "NUMBER", str: "TEXT"}


class Command(TyperCommand):
    """A command whose usage line has all that is required, and whose help has no Python in it."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        shown = [each for each in self.params if each.required or not _is_option(each)]
        return [*(self._usage(each) if each.required else f"[{self._usage(each)}]" for each in shown), "[OPTIONS]"]

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        """The first paragraph stands above the options, and the details below them."""
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text((self.help or "").partition("\n\n")[0])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if details := (self.help or "").partition("\n\n")[2]:
            with formatter.section("Details"):
                formatter.write_text(details)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, are_options in (("Arguments", False), ("Options", True)):
            parameters = [each for each in self.get_params(ctx) if _is_option(each) == are_options]
            if rows := [(self._usage(each), _meaning(each)) for each in parameters]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _usage(self, parameter: Any) -> str:
        if not _is_option(parameter):
            return parameter.metavar or parameter.name.upper()
        flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
        if parameter.is_flag:
            return flags
        assert self.callback is not None
        annotation = inspect.signature(self.callback).parameters[parameter.name].annotation
        return f"{flags} {parameter.metavar or _placeholder(annotation) or 'VALUE'}"


def summary(description: str | None) -> str:
    """A command's first sentence, for the list of commands. Typer would cut it off at the end of the line."""
    return " ".join((description or "").split()).split(". ")[0].removesuffix(".") + "."


def _is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _placeholder(annotation: Any) -> str | None:
    if isinstance(annotation, EnumType):
        return "|".join(map(str, annotation))
    if isinstance(annotation, type):
        return _PLACEHOLDERS.get(annotation)
    return next(filter(None, map(_placeholder, get_args(annotation))), None)


def _meaning(parameter: Any) -> str:
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    is_stated = isinstance(default, str | int | float | Path) and not isinstance(default, bool)
    return (parameter.help or "") + (f" Default: {default}." if is_stated else "")
