"""Adapting a table on a server that lacks the extension, and writing the result back."""
