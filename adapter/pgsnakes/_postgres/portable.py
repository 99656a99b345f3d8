"""Using a function of the extension on a server that lacks it, so that a rule about tables is written once."""

import re
from functools import cache

from psycopg import sql

from pgsnakes._postgres.extension.sources import current_sources


def inlined(function: str, *arguments: sql.Composable) -> sql.Composed:
    """The function's body as a subquery. It must be one query that calls no other function of the extension."""
    pieces = re.split(r"\$(\d)", _body(function))
    parts = [sql.SQL("({})").format(arguments[int(p) - 1]) if n % 2 else sql.SQL(p) for n, p in enumerate(pieces)]
    return sql.SQL("({})").format(sql.Composed(parts))


@cache
def _body(function: str) -> str:
    definition = re.compile(rf"FUNCTION snakes\.{function}\([^;]*?BEGIN ATOMIC\n(.*?);\nEND;", re.DOTALL)
    [body] = definition.findall("".join(current_sources().sql.values()))
    return body
