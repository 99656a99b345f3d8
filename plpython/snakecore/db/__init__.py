"""Rows to arrays and back. It works in the server and over a connection."""
