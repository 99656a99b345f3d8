"""The Python that PL/Python embeds, which need not be the client's."""

import json
from dataclasses import dataclass

import psycopg

_PROBE = """
CREATE FUNCTION pg_temp.pgsnakes_interpreter() RETURNS text LANGUAGE plpython3u AS $$
    import json, sys, sysconfig
    version = "%d.%d" % sys.version_info[:2]
    return json.dumps([version, sysconfig.get_config_var("SOABI"), f"{sys.base_prefix}/bin/python{version}"])
$$
"""


@dataclass(frozen=True)
class Interpreter:
    version: str
    """Such as 3.11."""
    abi: str
    """Such as cpython-311-x86_64-linux-gnu. Compiled modules fit where this is equal."""
    executable: str
    """The same Python as a program, which may not be installed."""


def server_interpreter(connection: psycopg.Connection) -> Interpreter:
    """Ask the server, as a superuser, and leave its database unchanged."""
    with connection.transaction(force_rollback=True):
        connection.execute("CREATE EXTENSION IF NOT EXISTS plpython3u")
        connection.execute(_PROBE)
        [(answer,)] = connection.execute("SELECT pg_temp.pgsnakes_interpreter()")
    return Interpreter(*json.loads(answer))
