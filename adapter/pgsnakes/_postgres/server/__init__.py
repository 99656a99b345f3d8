"""The private PostgreSQL server that the client uses without --db."""
