"""Running snakecore outside the server."""

import psycopg
from psycopg.rows import dict_row

from pgsnakes._common.errors import UserError
from pgsnakes._runs.jobs.job import job_connection
from snakecore.db.blocks import solve_block
from snakecore.db.database import Query
from snakecore.errors import InputError
from snakecore.model import Row


def queries_over(connection: psycopg.Connection) -> Query:
    """snakecore's view of a connection. Results come in binary, which halves the size of a tile."""
    cursor = psycopg.RawCursor(connection, row_factory=dict_row)

    def query(statement: str, /, *arguments: str) -> list[Row]:
        cursor.execute(statement, arguments, binary=True, prepare=False)
        return list(cursor) if cursor.description else []

    return query


def solve_remotely(address: str, run_id: int, block: int, *_earlier: None) -> None:
    """Read, solve and commit one block. A block that is already solved is left alone, so this may be repeated.

    Dask passes the results of the blocks that it must wait for as `_earlier`.
    """
    with job_connection(address) as connection, connection.transaction():
        [(unsolved,)] = connection.execute("SELECT snakes._claim_block(%s, %s)", [run_id, block])
        try:
            if unsolved:
                solve_block(queries_over(connection), run_id, block)
        except InputError as error:
            raise UserError(f"{error.message}. {error.detail}".strip(), error.hint) from None
