"""The system packages that a server needs."""

from collections.abc import Collection

import psycopg

from pgsnakes._common.errors import UserError

DEBIAN_PACKAGES = {
    "postgis": "postgresql-{major}-postgis-3",
    "postgis_raster": "postgresql-{major}-postgis-3",
    "plpython3u": "postgresql-plpython3-{major}",
}
"""The extensions that pgsnakes builds on, and where each comes from."""


def require_installed_extensions(major: int, available: Collection[str]) -> None:
    """Refuse a PostgreSQL that lacks one of them."""
    if missing := [name for name in DEBIAN_PACKAGES if name not in available]:
        packages = sorted({DEBIAN_PACKAGES[name].format(major=major) for name in missing})
        raise UserError(
            f"PostgreSQL {major} lacks {', '.join(missing)}", hint=f"Run: sudo apt-get install {' '.join(packages)}"
        )


def require_extensions(connection: psycopg.Connection) -> None:
    """The same for the connected server."""
    available = {name for (name,) in connection.execute("SELECT name FROM pg_catalog.pg_available_extensions")}
    require_installed_extensions(connection.info.server_version // 10000, available)
