"""The numerics that run inside the server, on numpy and scipy alone.

The whole package is private to pgsnakes: programs use the SQL interface or the `pgsnakes` package.
"""

__version__ = "0.3.0"
