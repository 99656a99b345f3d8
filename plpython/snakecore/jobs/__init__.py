"""The steps of a run that lie between the SQL and the numerics. They work in the server and over a connection."""
