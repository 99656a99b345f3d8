"""The system packages that a server needs."""

import psycopg

from pgsnakes._errors import UserError

_DEBIAN_PACKAGES = {
    "postgis": "postgresql-{major}-postgis-3",
    "postgis_raster": "postgresql-{major}-postgis-3",
    "plpython3u": "postgresql-plpython3-{major}",
}


def require_extensions(connection: psycopg.Connection) -> None:
    """Refuse a server that lacks an extension which pgsnakes builds on."""
    available = {name for (name,) in connection.execute("SELECT name FROM pg_catalog.pg_available_extensions")}
    if missing := [name for name in _DEBIAN_PACKAGES if name not in available]:
        major = connection.info.server_version // 10000
        packages = sorted({_DEBIAN_PACKAGES[name].format(major=major) for name in missing})
        raise UserError(
            f"PostgreSQL {major} lacks {', '.join(missing)}", hint=f"Run: sudo apt-get install {' '.join(packages)}"
        )
