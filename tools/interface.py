"""The public interface as a list of promises, one a line. A compatible change only adds lines.

`make interface` adds today's to the record. It removes none that a release has made.
"""

import inspect
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import psycopg

import pgsnakes
from pgsnakes._postgres.connection import scratch_database
from pgsnakes._postgres.extension.sources import current_sources
from tools import catalogue
from tools.commands import choices, commands, is_option

RECORD = Path(__file__).resolve().parents[1] / "tests" / "interface.txt"


def recorded() -> set[str]:
    return set(RECORD.read_text("utf-8").splitlines())


def promises(connection: psycopg.Connection) -> set[str]:
    """What the SQL, the command line and the Python package offer today."""
    return {*_sql(connection), *_command_line(), *_python()}


def _sql(connection: psycopg.Connection) -> Iterator[str]:
    for routine in catalogue.routines(connection):
        head = f"sql {'procedure' if routine.is_procedure else 'function'} {routine.name}"
        yield f"{head} returns {routine.returns}"
        yield f"{head} requires {sum(argument.default is None for argument in routine.arguments)} arguments"
        for position, argument in enumerate(routine.arguments, 1):
            yield f"{head} argument {position} {argument.name} {argument.type}"
        yield from (f"{head} column {column.name} {column.type}" for column in routine.columns)
    for relation in catalogue.relations(connection):
        yield from (f"sql relation {relation.name} column {column.name} {column.type}" for column in relation.columns)


def _command_line() -> Iterator[str]:
    for name, command in commands():
        yield f"cli {name}"
        for position, parameter in enumerate([each for each in command.params if not is_option(each)], 1):
            yield f"cli {name} argument {position}{'' if parameter.required else ' optional'}"
        for option in filter(is_option, command.params):
            for flag in [*option.opts, *option.secondary_opts]:
                yield f"cli {name} {flag}"
                yield from (f"cli {name} {flag} {choice}" for choice in choices(command, option))
                if not option.required:
                    yield f"cli {name} {flag} is optional"


def _python(module: Any = pgsnakes) -> Iterator[str]:
    yield f"python {module.__name__}"
    own = [name for name, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
    for name in getattr(module, "__all__", own):
        if not name.startswith("_"):
            yield from _python_object(f"python {module.__name__}.{name}", getattr(module, name))
    for child in pkgutil.iter_modules(getattr(module, "__path__", [])):
        if not child.name.startswith("_"):
            yield from _python(import_module(f"{module.__name__}.{child.name}"))


def _python_object(head: str, value: Any) -> Iterator[str]:
    yield head
    if inspect.isclass(value):
        own = [base for base in reversed(value.__mro__) if base.__module__.startswith("pgsnakes")]
        members = {name: member for base in own for name, member in vars(base).items()}
        for name in {*members, *inspect.get_annotations(value)}:
            if not name.startswith("_"):
                yield from _python_object(f"{head}.{name}", members.get(name))
    elif inspect.isfunction(value):
        for position, parameter in enumerate(inspect.signature(value).parameters.values(), 1):
            place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"argument {position}"
            yield f"{head} {place} {parameter.name}"
            if parameter.default is not parameter.empty:
                yield f"{head} {parameter.name} is optional"


if __name__ == "__main__":
    with scratch_database() as scratch:
        lines = promises(scratch) | (recorded() if current_sources().releases else set())
    RECORD.write_text("".join(f"{line}\n" for line in sorted(lines)), "utf-8")
