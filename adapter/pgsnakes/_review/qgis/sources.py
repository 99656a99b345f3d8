"""What a project shows of a database, and how QGIS reaches it."""

from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict

from pgsnakes._common.errors import UserError


@dataclass(frozen=True)
class Table:
    schema: str
    name: str
    column: str
    srid: int
    key: tuple[str, ...] = ("id",)
    """Empty to let QGIS find it."""
    is_raster: bool = False
    type: str = ""
    """That of the geometry, where its column does not state one."""


@dataclass(frozen=True)
class Sources:
    connection: dict[str, str]
    layer: Table
    is_polygon: bool
    features: int
    bounds: tuple[float, float, float, float] | None
    views: dict[str, Table]
    """By the last word of their names."""
    evidence: list[tuple[Table, dict[str, Any]]]
    """From top to bottom, each with its object from `snakes._evidence_layers`."""

    @property
    def tables(self) -> list[Table]:
        return [self.layer, *self.views.values(), *(table for table, _ in self.evidence)]

    def address(self, table: Table) -> str:
        """The data source string of the PostGIS providers."""
        settings = self.connection | {"srid": str(table.srid)}
        if table.key:
            settings |= {"key": ",".join(map(_name, table.key)), "checkPrimaryKeyUnicity": "0"}
        if table.type:
            settings["type"] = table.type
        given = " ".join(f"{name}={_value(value)}" for name, value in settings.items())
        column = table.column.replace("\\", "\\\\").replace(")", "\\)")
        return f"{given} table={_name(table.schema)}.{_name(table.name)} ({column})"


def _value(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _name(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _address(connection: psycopg.Connection, db: str | None) -> dict[str, str]:
    """What a project stores of a connection. The password is not among it, for projects get passed around.

    In QGIS a service overrules a host, and in libpq a host overrules the service. So only one of them is stored.
    """
    info, given = connection.info, conninfo_to_dict(db or "")
    if given.get("service") and not any(given.get(name) for name in ("host", "hostaddr", "port")):
        server = {"service": str(given["service"])}
    else:
        server = {"host": info.host, "port": str(info.port)}
    [sslmode] = (option.val for option in connection.pgconn.info if option.keyword == b"sslmode")
    return {**server, "dbname": info.dbname, "user": info.user, "sslmode": (sslmode or b"prefer").decode()}


def find_sources(connection: psycopg.Connection, db: str | None, layer: str, survey: str | None) -> Sources:
    """Creates the QA views if the layer lacks them. `db` is the connection as the user gave it."""
    [(schema, name, key, column, stored_srid, declared, quoted)] = connection.execute(
        """SELECT n.nspname, c.relname, l.key_columns::text[], l.geometry_column, l.stored_srid, l.geometry_type, l.name
           FROM snakes._operated_layer(%s::regclass) l
           JOIN pg_class c ON c.oid = l.relation JOIN pg_namespace n ON n.oid = c.relnamespace""",
        [layer],
    )
    evidence = _evidence(connection, quoted, survey)
    views = _views(connection, quoted)
    after = sql.Identifier(views["after"].schema, views["after"].name)
    [(features, shown, *bounds)] = connection.execute(
        sql.SQL(
            """SELECT features, shown, ST_XMin(e), ST_YMin(e), ST_XMax(e), ST_YMax(e)
               FROM (SELECT count(*) AS features, min(GeometryType(geom)) AS shown, ST_Extent(geom) AS e
                     FROM {}) whole"""
        ).format(after)
    )
    return Sources(
        connection=_address(connection, db),
        layer=Table(
            schema,
            name,
            column,
            stored_srid,
            tuple(key),
            type=(shown or "MULTILINESTRING") if declared == "GEOMETRY" else "",
        ),
        is_polygon="POLYGON" in (shown or declared),
        features=features,
        bounds=tuple(bounds) if shown else None,
        views=views,
        evidence=evidence,
    )


def _views(connection: psycopg.Connection, layer: str) -> dict[str, Table]:
    query = """
        SELECT v.topic, n.nspname, c.relname, postgis_typmod_srid(a.atttypmod)
        FROM snakes._qa_views(%s::regclass) v
        JOIN pg_class c ON c.oid = v.relation JOIN pg_namespace n ON n.oid = c.relnamespace
        JOIN pg_attribute a ON a.attrelid = c.oid AND a.attname = 'geom'"""
    if not {"review", "after", "places"} <= {topic for topic, *_ in connection.execute(query, [layer])}:
        try:
            with connection.transaction():
                # Every reader of the layer queues behind a statement that waits to give it columns and triggers.
                connection.execute("SET LOCAL lock_timeout = '3s'")
                connection.execute("SELECT snakes.create_qa_views(%s::regclass)", [layer])
        except psycopg.errors.LockNotAvailable:
            raise UserError(
                f"layer {layer} is busy, so it cannot get its QA views", "Try again when runs and edits have ended."
            ) from None
    return {
        topic: Table(schema, name, "geom", srid) for topic, schema, name, srid in connection.execute(query, [layer])
    }


def _evidence(connection: psycopg.Connection, layer: str, survey: str | None) -> list[tuple[Table, dict[str, Any]]]:
    [(found,)] = connection.execute("SELECT snakes._evidence_layers(%s::regclass, %s)", [layer, survey])
    if survey is not None and not found:
        raise UserError(
            f"there is no survey {survey!r} with a DTM that this role may read",
            "See snakes.surveys, or leave out --survey.",
        )
    return [
        (Table(each["schema"], each["table"], each["column"], each["srid"], (), each["is_raster"]), each)
        for each in found
    ]
