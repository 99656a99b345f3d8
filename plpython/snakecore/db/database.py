"""All that snakecore needs of a database."""

from collections.abc import Sequence
from typing import Protocol

from snakecore.model import Row


class Query(Protocol):
    """Runs one statement in the current transaction and returns its rows.

    The arguments are passed as text for `$1`, `$2`..., and the statement casts them. Over psycopg, a `RawCursor` with
    `dict_row` does this.
    """

    def __call__(self, statement: str, /, *arguments: str) -> Sequence[Row]: ...
