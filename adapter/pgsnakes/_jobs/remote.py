"""Running snakecore outside the server."""

import psycopg
from psycopg.rows import dict_row

from snakecore.jobs.database import Query, Row


def queries_over(connection: psycopg.Connection) -> Query:
    """snakecore's view of a connection. Results come in binary, which halves the size of a tile."""
    cursor = psycopg.RawCursor(connection, row_factory=dict_row)

    def query(statement: str, /, *arguments: str) -> list[Row]:
        cursor.execute(statement, arguments, binary=True, prepare=False)
        return list(cursor) if cursor.description else []

    return query
