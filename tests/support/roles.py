"""Acting as a role, and being refused."""

from contextlib import contextmanager

import psycopg
import pytest


@contextmanager
def role(db, name):
    db.execute(f"SET LOCAL ROLE {name}")
    yield
    db.execute("RESET ROLE")


def denied(db, statement):
    with pytest.raises(psycopg.errors.InsufficientPrivilege), db.transaction():
        db.execute(statement)
