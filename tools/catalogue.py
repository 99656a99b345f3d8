"""The extension's public SQL objects, read from a database that has it."""

from dataclasses import dataclass

import psycopg

_MEMBERS = """
    SELECT d.classid, d.objid FROM pg_depend d
    JOIN pg_extension e ON (d.refclassid, d.refobjid, d.deptype) = ('pg_extension'::regclass, e.oid, 'e')
    WHERE e.extname = 'pgsnakes'
"""

_ROUTINES = f"""
    SELECT p.oid::regproc::text, p.prokind = 'p', coalesce(obj_description(p.oid, 'pg_proc'), ''),
           CASE WHEN p.proretset THEN 'SETOF ' ELSE '' END || format_type(p.prorettype, NULL),
           ARRAY(SELECT json_build_array(coalesce(a.mode, 'i'), coalesce(a.name, ''), format_type(a.type, NULL),
                                         pg_get_function_arg_default(p.oid, a.n::int))
                 FROM unnest(coalesce(p.proallargtypes, p.proargtypes::oid[]), p.proargmodes, p.proargnames)
                      WITH ORDINALITY a(type, mode, name, n) ORDER BY a.n)
    FROM pg_proc p
    WHERE ('pg_proc'::regclass, p.oid) IN ({_MEMBERS}) AND NOT starts_with(p.proname, '_')
    ORDER BY p.pronamespace = 'snakes'::regnamespace, p.proname, p.pronargs
"""

_RELATIONS = f"""
    SELECT c.oid::regclass::text, CASE c.relkind WHEN 'v' THEN 'view' WHEN 'c' THEN 'type' ELSE 'table' END,
           coalesce(obj_description(c.oid, 'pg_class'), obj_description(c.reltype, 'pg_type'), ''),
           ARRAY(SELECT json_build_array(a.attname, format_type(a.atttypid, a.atttypmod),
                                         coalesce(col_description(c.oid, a.attnum), ''))
                 FROM pg_attribute a
                 WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped AND NOT starts_with(a.attname, '_')
                 ORDER BY a.attnum)
    FROM pg_class c
    WHERE (('pg_class'::regclass, c.oid) IN ({_MEMBERS}) OR ('pg_type'::regclass, c.reltype) IN ({_MEMBERS}))
      AND c.relkind IN ('r', 'p', 'v', 'm', 'c') AND NOT starts_with(c.relname, '_')
    ORDER BY c.relname
"""


@dataclass(frozen=True)
class Argument:
    name: str
    type: str
    default: str | None


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    comment: str = ""


@dataclass(frozen=True)
class Routine:
    name: str
    is_procedure: bool
    comment: str
    returns: str
    arguments: list[Argument]
    columns: list[Column]


@dataclass(frozen=True)
class Relation:
    name: str
    kind: str
    comment: str
    columns: list[Column]


def routines(connection: psycopg.Connection) -> list[Routine]:
    """The functions and procedures, the verbs first."""
    return [
        Routine(
            *head,
            arguments=[Argument(*rest) for mode, *rest in parameters if mode in "ibv"],
            columns=[Column(name, type_) for mode, name, type_, _ in parameters if mode in "obt"],
        )
        for *head, parameters in connection.execute(_ROUTINES)
    ]


def relations(connection: psycopg.Connection) -> list[Relation]:
    """The tables, views and composite types."""
    return [
        Relation(name, kind, comment, [Column(*column) for column in columns])
        for name, kind, comment, columns in connection.execute(_RELATIONS)
    ]
