"""Which rows of a table have changed since a run or an export. The caller holds a snapshot while they are read."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal
from uuid import UUID

import psycopg
from psycopg import sql

from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say
from pgsnakes._features import qa
from pgsnakes._tables.atkis.record import Record, statement
from pgsnakes._tables.vector.describe import Table

Changes = dict[str, str]
"""By key: `added`, `changed` or `deleted`."""
State = Mapping[str, UUID]
"""By key, a digest of each row."""

_EXPORTED = """
    SELECT DISTINCT ON (x.feature_key) x.feature_key, x.digest
    FROM snakes._exported x JOIN snakes.exports e USING (export_id)
    WHERE x.layer = %s AND e.exported_by = current_user AND export_id <= %s ORDER BY x.feature_key, export_id DESC
"""
_LAST_EXPORT = """
    SELECT max(export_id) FROM snakes.exports
    WHERE exported_by = current_user AND layers && %(layers)s AND export_id = coalesce(%(number)s, export_id)
"""
_END_OF_RUN = "SELECT max(coalesce(r.finished_at, r.started_at))::text FROM snakes._with_linked_runs(snakes._run(%s)) r"
_LOADED = """UNION ALL SELECT object_id, '-infinity', NULL, ST_GeomFromWKB(wkb, {srid})
             FROM {delivery_objects} WHERE layer = {layer}"""
# The geometry at a moment is what the last event before it left, or else what the first event after it found.
_SINCE_RUN = """
    WITH written AS (
        SELECT r.finished_at, r.reverted_at, c.feature_key, c.old_geom, coalesce(c.new_geom, c.old_geom) AS new_geom
        FROM snakes.runs r JOIN snakes.changes c USING (run_id)
        WHERE r.layer_id = snakes._layer_id({oid}::oid) AND NOT r.dry_run AND r.state IN ('done', 'reverted')
          AND (r.geometry_column = {column} OR snakes._column_type({oid}::oid, r.geometry_column) IS NULL)
    ), events (feature_key, at, found, geom) AS (
        SELECT feature_key, finished_at, old_geom, new_geom FROM written
        UNION ALL SELECT feature_key, reverted_at, new_geom, old_geom FROM written WHERE reverted_at IS NOT NULL
        UNION ALL SELECT feature_key, decided_at, old_geom, new_geom FROM snakes.decisions
        WHERE layer_id = snakes._layer_id({oid}::oid) AND decision_run_id IS NULL
          AND ST_AsBinary(old_geom) IS DISTINCT FROM ST_AsBinary(new_geom)
        {loaded}
    ), earlier AS (
        SELECT DISTINCT ON (feature_key) feature_key,
               ST_AsBinary(CASE WHEN at <= {moment} THEN geom ELSE found END) AS wkb
        FROM events ORDER BY feature_key, CASE WHEN at <= {moment} THEN at END DESC NULLS LAST, at
    )
    SELECT feature_key, CASE WHEN n.is_recent IS NULL THEN 'deleted'
                             WHEN e.wkb IS NULL AND (e.feature_key IS NOT NULL OR {knows_all}) THEN 'added'
                             ELSE 'changed' END
    FROM (SELECT {key} AS feature_key, ST_AsBinary({geometry}) AS wkb, {is_recent} AS is_recent FROM {table} t) n
    FULL JOIN earlier e USING (feature_key)
    WHERE n.wkb IS DISTINCT FROM e.wkb AND (e.feature_key IS NOT NULL OR {knows_all} OR n.is_recent)
"""
# Of a row that the history lacks, only its transaction tells whether it was written later. A view has none.
_IS_RECENT = """(age(t.xmin) < (
    SELECT age(c.xmin) FROM snakes.changes c JOIN snakes.runs r USING (run_id)
    WHERE CASE {run} WHEN 0 THEN r.layer_id = snakes._layer_id({oid}::oid) ELSE {run} IN (r.run_id, r.part_of) END
    ORDER BY c.change_id LIMIT 1)) IS TRUE"""


@dataclass(frozen=True)
class Keyed:
    """A table with the expression by which the history knows its row `t`. That is None if it has no key."""

    table: Table
    key: sql.SQL | None

    @classmethod
    def of(cls, connection: psycopg.Connection, table: Table) -> "Keyed":
        [(key,)] = connection.execute("SELECT (snakes._with_key(%s::oid)).key", [table.oid])
        return cls(table, key and sql.SQL(key))

    @property
    def name(self) -> str:
        return f"{self.table.schema}.{self.table.name}"

    def required_key(self) -> sql.SQL:
        if self.key is None:
            raise UserError(f"table {self.table.label} has no key to tell what has changed", "Give it a primary key.")
        return self.key

    def state(self, connection: psycopg.Connection) -> State:
        """What runs and operators say about a feature is no change to it."""
        columns = [each.value for each in self.table.attributes if each.name not in qa.COLUMNS.names]
        row = sql.SQL(", ").join([self.table.geometry.value, *columns])
        query = "SELECT {key}, md5(ROW({row})::text)::uuid FROM {table} t WHERE {key} IS NOT NULL"
        return dict(connection.execute(self.table.query(query, key=self.required_key(), row=row), binary=True))


def export_number(connection: psycopg.Connection, tables: Sequence[Keyed], wanted: int | Literal["last"]) -> int:
    arguments = {"layers": [each.name for each in tables], "number": None if wanted == "last" else wanted}
    [(number,)] = connection.execute(_LAST_EXPORT, arguments)
    if number is None:
        raise UserError(
            f"this role has made no export {'' if wanted == 'last' else f'{wanted} '}of {tables[0].table.label}",
            "snakes.exports lists those that it has made. --since-run 0 writes all that has changed so far.",
        )
    return number


def since_export(connection: psycopg.Connection, name: str, state: State, number: int) -> Changes:
    earlier = {key: digest for key, digest in connection.execute(_EXPORTED, [name, number], binary=True) if digest}
    changes = {key: "changed" if key in earlier else "added" for key in state if state[key] != earlier.get(key)}
    return changes | dict.fromkeys(earlier.keys() - state.keys(), "deleted")


def since_run(connection: psycopg.Connection, keyed: Keyed, run_id: int) -> Changes:
    """The rows whose geometry is not what it was when the run ended. Run 0 stands for the time before the first."""
    table, record = keyed.table, Record.of(connection, keyed.table.schema)
    [(moment,)] = connection.execute(_END_OF_RUN, [run_id]) if run_id else [("-infinity",)]
    [(is_table,)] = connection.execute("SELECT relkind IN ('r', 'p') FROM pg_class WHERE oid = %s", [table.oid])
    loaded: sql.Composable = sql.SQL("")
    if is_delivered := record and table.name in record.roles:
        loaded = statement(_LOADED, table.schema, srid=sql.Literal(record.srid), layer=sql.Literal(table.name))
    query = table.query(
        _SINCE_RUN,
        oid=sql.Literal(table.oid),
        column=sql.Literal(table.geometry.name),
        key=keyed.required_key(),
        moment=sql.Literal(moment),
        loaded=loaded,
        knows_all=sql.Literal(bool(is_delivered)),
        is_recent=sql.SQL(_IS_RECENT if is_table else "false").format(run=run_id, oid=table.oid),
    )
    return dict(connection.execute(query))


def record_export(
    connection: psycopg.Connection, states: Mapping[str, State], output: str, passed_over: Collection[str] = ()
) -> int | None:
    """Returns the export's number. The changes to the keys `passed_over` are still to be exported."""
    [(only_reads,)] = connection.execute("SELECT current_setting('transaction_read_only')::boolean")
    if only_reads:
        say("NOTICE: The database is read-only, so a later --since-export will not know of this export.")
    if only_reads or not states:
        return None
    with connection.transaction():
        connection.execute("SELECT pg_advisory_xact_lock('snakes.exports'::regclass::oid::int, hashtext(current_user))")
        insert = "INSERT INTO snakes.exports (layers, output) VALUES (%s, %s) RETURNING export_id"
        [(number,)] = connection.execute(insert, [list(states), output.encode(errors="replace").decode()])
        for name, state in states.items():
            keys = list(since_export(connection, name, state, number).keys() - passed_over)
            connection.execute(
                "INSERT INTO snakes._exported SELECT %s, %s, * FROM unnest(%b::text[], %b::uuid[])",
                [number, name, keys, [*map(state.get, keys)]],
            )
    return number
