"""What a project shows of a database, and how QGIS reaches it."""

from dataclasses import dataclass

import psycopg
from psycopg import sql

from pgsnakes._errors import UserError

_CONNECTION = ("service", "dbname", "host", "port", "user", "sslmode")
"""What a project stores of a connection. The password is not among it, for projects get passed around."""


@dataclass(frozen=True)
class Table:
    schema: str
    name: str
    column: str
    key: str = "id"
    type: str = ""
    """That of the geometry, where its column does not state one."""


@dataclass(frozen=True)
class Sources:
    connection: dict[str, str]
    srid: int
    layer: Table
    is_polygon: bool
    features: int
    bounds: tuple[float, float, float, float] | None
    views: dict[str, Table]
    """By the last word of their names."""
    dtm: Table | None

    def address(self, table: Table, is_raster: bool = False) -> str:
        """The data source string of the PostGIS providers."""
        settings = self.connection | {"srid": str(self.srid)}
        if not is_raster:
            settings |= {"key": _name(table.key), "checkPrimaryKeyUnicity": "0"} | (
                {"type": table.type} if table.type else {}
            )
        given = " ".join(f"{name}={_value(value)}" for name, value in settings.items())
        column = table.column.replace("\\", "\\\\").replace(")", "\\)")
        return f"{given} table={_name(table.schema)}.{_name(table.name)} ({column})"


def _value(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _name(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def find_sources(connection: psycopg.Connection, layer: str, survey: str | None) -> Sources:
    """Creates the QA views if the layer lacks them."""
    [(schema, name, key, column, srid, declared, quoted)] = connection.execute(
        """SELECT n.nspname, c.relname, l.key_column, l.geometry_column, l.srid, l.geometry_type, l.name
           FROM snakes._operated_layer(%s::regclass) l
           JOIN pg_class c ON c.oid = l.relation JOIN pg_namespace n ON n.oid = c.relnamespace""",
        [layer],
    )
    dtm = _dtm(connection, quoted, survey, srid)
    views = _views(connection, quoted)
    after = sql.Identifier(views["after"].schema, views["after"].name)
    [(features, shown, *bounds)] = connection.execute(
        sql.SQL(
            """SELECT features, shown, ST_XMin(e), ST_YMin(e), ST_XMax(e), ST_YMax(e)
               FROM (SELECT count(*) AS features, min(GeometryType(geom)) AS shown, ST_Extent(geom) AS e
                     FROM {}) whole"""
        ).format(after)
    )
    given = {option.keyword.decode(): (option.val or b"").decode() for option in connection.pgconn.info}
    return Sources(
        connection={name: given[name] for name in _CONNECTION if given.get(name)},
        srid=srid,
        layer=Table(schema, name, column, key, (shown or "MULTILINESTRING") if declared == "GEOMETRY" else ""),
        is_polygon="POLYGON" in (shown or declared),
        features=features,
        bounds=tuple(bounds) if shown else None,
        views=views,
        dtm=dtm,
    )


def _views(connection: psycopg.Connection, layer: str) -> dict[str, Table]:
    query = """
        SELECT v.topic, n.nspname, c.relname
        FROM snakes._qa_views(%s::regclass) v
        JOIN pg_class c ON c.oid = v.relation JOIN pg_namespace n ON n.oid = c.relnamespace"""
    if not {"review", "after"} <= {topic for topic, *_ in connection.execute(query, [layer])}:
        connection.execute("SELECT snakes.create_qa_views(%s::regclass)", [layer])
    return {topic: Table(schema, name, "geom") for topic, schema, name in connection.execute(query, [layer])}


def _dtm(connection: psycopg.Connection, layer: str, survey: str | None, srid: int) -> Table | None:
    """That of the named survey; or else of the last run's, or the newest in the layer's system."""
    found = connection.execute(
        """SELECT l.table_schema, l.table_name, l.column_name
           FROM snakes.surveys s JOIN snakes.survey_layers l ON l.survey = s.name AND l.content = 'dtm'
           JOIN pg_namespace n ON n.nspname = l.table_schema
           JOIN pg_class c ON (c.relnamespace, c.relname) = (n.oid, l.table_name)
           WHERE s.name = coalesce(%(survey)s, s.name) AND s.srid = %(srid)s AND has_table_privilege(c.oid, 'SELECT')
           ORDER BY (SELECT max(r.run_id) FROM snakes.runs r
                     WHERE r.survey = s.name AND r.layer_id = snakes._layer_id(%(layer)s::regclass)) DESC NULLS LAST,
                    s.added_at DESC""",
        {"survey": survey, "srid": srid, "layer": layer},
    ).fetchone()
    if survey is not None and not found:
        raise UserError(
            f"there is no survey {survey!r} in the system of {layer} with a DTM that this role may read",
            "See snakes.surveys, or leave out --survey.",
        )
    return Table(*found) if found else None
