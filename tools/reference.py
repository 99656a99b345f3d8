"""Write the reference pages from the SQL's comments and the commands' help. `make docs` runs this."""

import inspect
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import psycopg

from pgsnakes._postgres.connection import scratch_database
from tools import catalogue
from tools.commands import choices, commands, is_option

DOCS = Path(__file__).resolve().parents[1] / "docs"


def pages(connection: psycopg.Connection) -> dict[Path, str]:
    """What each generated page should say."""
    return {
        DOCS / "sql-reference.md": _sql_page(connection),
        DOCS / "cli.md": _command_line_page(),
        DOCS / "flags.md": _flags_page(connection),
    }


def _page(title: str, source: str, blocks: Iterable[str]) -> str:
    note = f"<!-- `make docs` writes this page from {source}. -->"
    return "\n\n".join([f"# {title}", note, *filter(None, blocks)]) + "\n"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"

    return "\n".join(map(line, [header, ["---"] * len(header), *rows])) if rows else ""


def _sql_page(connection: psycopg.Connection) -> str:
    blocks = ["Lengths are metres, whatever the unit of the CRS. Pass optional arguments by name.", "## Functions"]
    for routine in catalogue.routines(connection):
        blocks += [f"### `{routine.name}`", f"```sql\n{_signature(routine)}\n```", _prose(routine.comment)]
    blocks.append("## Tables, views and types")
    for relation in catalogue.relations(connection):
        rows = [(f"`{column.name}`", column.type, column.comment) for column in relation.columns]
        width = 3 if any(column.comment for column in relation.columns) else 2
        table = _table(["Column", "Type", "Meaning"][:width], [row[:width] for row in rows])
        blocks += [f"### `{relation.name}` ({relation.kind})", _prose(relation.comment), table]
    return _page("SQL reference", "the comments in sql/ and migrations/", blocks)


def _flags_page(connection: psycopg.Connection) -> str:
    shown, others = [], []
    for code, cause, action in connection.execute("SELECT code, cause, action FROM snakes.flag_kinds ORDER BY code"):
        picture = f"pictures/flag-{code}.jpg"
        if (DOCS / picture).exists():
            shown.append((f"`{code}`", f"![An example of {code}]({picture})", cause, action))
        else:
            others.append((f"`{code}`", cause, action))
    reasons = connection.execute("SELECT reason, light, cause, action FROM snakes.assessment_reasons").fetchall()
    blocks = [
        "A flag marks a stretch that an operator should [review](operating.md). The column `qa_flags` lists the codes "
        "of a feature, and `snakes.flags` has one row with a geometry for each flag. "
        "[Accuracy](accuracy.md#roads-and-streams-on-land-that-was-left-out) tells how many errors they catch.",
        "## Common flags",
        "The pictures show runs on synthetic lidar. The mapped line is red and the result is blue. The flagged "
        "stretch has a yellow frame, and a move that the run held back is green.",
        _table(["Code", "Example", "Cause", "Action"], shown),
        "## Other flags",
        _table(["Code", "Cause", "Action"], others),
        "## Reasons of an assessment",
        "[`assess_roads`](assessing.md) writes one of these to `qa_reason`.",
        _table(["Reason", "Light", "Cause", "Action"], [(f"`{reason}`", *rest) for reason, *rest in reasons]),
    ]
    return _page("Flags", "the views snakes.flag_kinds and snakes.assessment_reasons", blocks)


def _prose(comment: str) -> str:
    """Markdown would take the placeholder in <layer>_edges for a tag."""
    return re.sub(r"(`[^`]*`)|(<\w+>[\w*]*)", lambda match: match[1] or f"`{match[2]}`", inspect.cleandoc(comment))


def _signature(routine: catalogue.Routine) -> str:
    def listed(items: list[str]) -> str:
        flat = ", ".join(items)
        return f"({flat})" if len(flat) < 70 else "(\n    " + ",\n    ".join(items) + "\n)"

    arguments = [
        f"{argument.name} {argument.type}".strip()
        + (f" DEFAULT {argument.default.removesuffix('::' + argument.type)}" if argument.default else "")
        for argument in routine.arguments
    ]
    if routine.is_procedure:
        return f"CALL {routine.name}{listed(arguments)}"
    returns = routine.returns
    if returns.endswith("record") and routine.columns:
        columns = listed([f"{column.name} {column.type}" for column in routine.columns])
        returns = f"TABLE {columns}" if returns.startswith("SETOF") else columns
    return f"{routine.name}{listed(arguments)} RETURNS {returns}"


def _command_line_page() -> str:
    blocks = ["Results go to stdout; progress and errors to stderr. A failure exits with 1, and wrong usage with 2."]
    for name, command in commands():
        if not hasattr(command, "commands"):
            required = [_usage(command, each) for each in command.params if each.required or not is_option(each)]
            options = ["[OPTIONS]"] if len(required) < len(command.params) else []
            rows = [(f"`{_usage(command, each)}`", _meaning(each)) for each in command.params]
            usage = " ".join([name, *required, *options])
            blocks += [f"## `{name}`", f"```\n{usage}\n```", _prose(command.help or "")]
            blocks.append(_table(["Argument", "Meaning"], rows))
    return _page("Command line", "the commands' help", blocks)


def _usage(command: Any, parameter: Any) -> str:
    value = "|".join(choices(command, parameter)) or parameter.metavar or parameter.name.upper()
    if not is_option(parameter):
        return value.removesuffix("...") + ("..." if parameter.nargs == -1 else "")
    flags = " / ".join([max(parameter.opts, key=len), *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _meaning(parameter: Any) -> str:
    default = getattr(parameter.default, "value", parameter.default)
    stated = isinstance(default, str | int | float | Path) and not isinstance(default, bool)
    return (parameter.help or "") + (f" Default: `{default}`." if stated else "")


if __name__ == "__main__":
    with scratch_database() as scratch:
        for path, text in pages(scratch).items():
            path.write_text(text, "utf-8")
