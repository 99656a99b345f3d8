"""The QGIS plugin of pgsnakes. It speaks only SQL, through the connections of the layers in the project.

It runs on the Python of QGIS 3.22, which can be 3.7, and imports nothing but QGIS and the standard library.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS calls this to load the plugin."""
    from .plugin import Plugin

    return Plugin(iface)
