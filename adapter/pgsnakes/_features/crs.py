"""Coordinate systems as PostGIS knows them."""

import psycopg
from pyproj import CRS
from pyproj.exceptions import CRSError

from pgsnakes._common.errors import UserError

FIRST_OWN_SRID, LAST_OWN_SRID = 910_000, 998_999
"""The range that PostGIS leaves to users, and that pg_dump saves."""


def parse_crs(text: str) -> CRS:
    """The system that a user named by code, WKT or PROJ string."""
    try:
        return CRS.from_user_input(text)
    except CRSError as error:
        raise UserError(
            f"{text!r} is not a known coordinate system", "Give a code such as EPSG:25832, WKT or a PROJ string."
        ) from error


def horizontal(crs: CRS) -> CRS:
    """The system without its heights, and without a datum shift attached to it."""
    if crs.is_compound:
        return horizontal(crs.sub_crs_list[0])
    if crs.is_bound and crs.source_crs is not None:
        return horizontal(crs.source_crs)
    return crs.to_2d()


def same_crs(a: CRS, b: CRS) -> bool:
    """Whether both describe the same plan coordinates, however they are spelled."""
    a, b = horizontal(a), horizontal(b)
    return a.equals(b, ignore_axis_order=True) or ((code := a.to_epsg()) is not None and code == b.to_epsg())


def srid_for(connection: psycopg.Connection, crs: CRS | str) -> int:
    """The SRID of a system's horizontal part. One that `spatial_ref_sys` lacks is added in the caller's transaction."""
    crs = horizontal(parse_crs(crs) if isinstance(crs, str) else crs)
    code = crs.to_epsg()
    by_code = "SELECT min(srid) FROM spatial_ref_sys WHERE upper(auth_name) = 'EPSG' AND auth_srid = %s"
    [(srid,)] = connection.execute(by_code, [code]).fetchall()
    return srid or _own_srid(connection, crs) or _register(connection, crs, code)


def crs_of(connection: psycopg.Connection, srid: int) -> CRS:
    """The system behind an SRID."""
    query = "SELECT upper(auth_name), auth_srid, coalesce(nullif(srtext, ''), proj4text) FROM spatial_ref_sys"
    for authority, code, text in connection.execute(query + " WHERE srid = %s", [srid]):
        return parse_crs(f"EPSG:{code}" if authority == "EPSG" else text)
    raise UserError(f"SRID {srid} is not in spatial_ref_sys", "Set a known one with UpdateGeometrySRID.")


def _own_srid(connection: psycopg.Connection, crs: CRS) -> int | None:
    query = "SELECT srid, srtext FROM spatial_ref_sys WHERE srid >= %s AND auth_name = 'pgsnakes' ORDER BY srid"
    rows = connection.execute(query, [FIRST_OWN_SRID]).fetchall()
    return next((srid for srid, text in rows if text == _wkt(crs) or same_crs(CRS.from_wkt(text), crs)), None)


def _register(connection: psycopg.Connection, crs: CRS, code: int | None) -> int:
    try:
        with connection.transaction():
            connection.execute("LOCK spatial_ref_sys IN SHARE ROW EXCLUSIVE MODE")
            if srid := _own_srid(connection, crs):  # added while we waited for the lock
                return srid
            [(srid,)] = connection.execute(
                """
                INSERT INTO spatial_ref_sys (srid, auth_name, auth_srid, srtext)
                SELECT free, %(authority)s, coalesce(%(code)s, free), %(wkt)s
                FROM (SELECT coalesce(max(srid) + 1, %(first)s) AS free
                      FROM spatial_ref_sys WHERE srid BETWEEN %(first)s AND %(last)s) AS next
                RETURNING srid
                """,
                {
                    "authority": "EPSG" if code else "pgsnakes",
                    "code": code,
                    "wkt": _wkt(crs),
                    "first": FIRST_OWN_SRID,
                    "last": LAST_OWN_SRID,
                },
            ).fetchall()
    except psycopg.errors.InsufficientPrivilege as error:
        raise UserError(
            f"the database does not know the coordinate system {crs.name!r}, and this role may not add it",
            "Load once as the owner of spatial_ref_sys, or name the system by its EPSG code.",
        ) from error
    return srid


def _wkt(crs: CRS) -> str:
    """WKT 1, which `spatial_ref_sys` is made for, unless only WKT 2 can express the system."""
    try:
        return crs.to_wkt("WKT1_GDAL")
    except CRSError:
        return crs.to_wkt()
