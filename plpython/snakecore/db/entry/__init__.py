"""The bodies of the PL/Python functions. Only this package knows plpy, so it imports only inside PostgreSQL."""
