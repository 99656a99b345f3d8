"""NULL, empty, NaN, negative and absurd values in every argument and option give a result or a clear error.

The routines come from the catalogue and the options from the settings, so new ones are covered as they are added.
"""

import json
from dataclasses import fields

import psycopg
import pytest

from snakecore.settings import Settings
from snakecore.verbs.rivers.settings import RiverSettings
from tests.support.agency import DTM, HOUSES, LAYERS, PATHS, SHAPE, call, undone
from tests.support.terrain import one, place

WHOLE = ["0", "-1", "2147483647"]
TEXTS = ["", "no 'such\" %s; --", "ä" * 10_000]
ODD = {
    "boolean": [],
    "date": ["infinity", "-infinity", "0001-01-01"],
    "integer": WHOLE,
    "bigint": [*WHOLE, "-9223372036854775808"],
    "bigint[]": ["{}", "{NULL}", "{{1},{2}}"],
    "double precision": ["0", "-1", "NaN", "Infinity", "1e300", "1e-300"],
    "text": TEXTS,
    "name": TEXTS,
    "anycompatible": [*TEXTS, "{}", "{NULL}", "{{2},{3}}", "-1", "NaN", "99999999999999999999", "{2"],
    "anycompatiblearray": ["{}", "{NULL}", '{""}', "{{2},{2}}", "{-1}", "{NaN}", "{99999999999999999999}"],
    "jsonb": ["null", "[]", "1", '{"": null}'],
    "regclass": ["0", "4000000000", "pg_class", "pg_class_oid_index", "nothing", "unkeyed", "broken", DTM, HOUSES],
    "regclass[]": ["{}", "{NULL}", "{0}", "{pg_class}", "{{nothing},{unkeyed}}", "{broken,nothing}"],
    "text[]": ["{}", "{NULL}", '{""}', "{{name},{name}}"],
    "geometry": [
        "GEOMETRYCOLLECTION EMPTY",
        "POINT(1 1)",
        "SRID=25832;LINESTRING(NaN 0, 1 1)",
        "SRID=25832;LINESTRING(-1e300 0, 1e300 1)",
        "SRID=4326;LINESTRING(0 0, 500 500)",
        "SRID=999;LINESTRING(0 0, 1 1)",
        "SRID=25832;POLYHEDRALSURFACE(((0 0 0, 0 1 0, 1 1 0, 0 0 0)))",
        "SRID=25832;CIRCULARSTRING(0 0, 1 1, 2 0)",
        place("LINESTRING(60 60, 60 60)"),
        place("POLYGON((0 0, 300 300, 300 0, 0 300, 0 0))"),
    ],
}
ODD_OPTIONS = [None, "", "NaN", -1, 1e300, [], {"a": 1}]


@pytest.fixture(scope="module", autouse=True)
def odd_tables(agency):
    agency.db.execute(f"""
        CREATE TABLE nothing (id int PRIMARY KEY, geom "G i s".geometry);
        CREATE VIEW unkeyed AS SELECT {SHAPE} FROM {PATHS};
        CREATE TABLE broken (LIKE nothing INCLUDING ALL);
        INSERT INTO broken VALUES (1, NULL), (2, 'SRID=25832;LINESTRING(NaN 0, 1e300 1)');
        SET statement_timeout = '60s'""")


def complaint(db, routine, arguments):
    """What is wrong with the answer to a call, or None."""
    unsound = " + ".join(f"(SELECT count(*) FROM {t} WHERE NOT snakes._is_sound({SHAPE}, 1))" for t in LAYERS)
    try:
        with undone(db, routine):
            call(db, routine, arguments)
            return "it wrote impossible coordinates" if one(db, f"SELECT {unsound}") else None
    except psycopg.Error as error:
        is_clear = error.diag.message_hint and error.sqlstate[:2] not in ("38", "57", "XX")
        return None if is_clear else f"{error.sqlstate} {error.diag.message_primary[:200]}"


def test_every_public_routine_has_an_example_that_works(agency):
    db, _, routines, examples = agency
    assert set(routines) == set(examples)
    for name, routine in routines.items():
        if not routine.is_procedure:
            with undone(db, routine):
                call(db, routine, examples[name])


def option_cases(db, name):
    """Odd values of each option of a routine, and both ends of each range."""
    settings = {"adapt_geometry": Settings, "adapt_rivers": RiverSettings}.get(name)
    for option in one(db, "SELECT array_agg(name) FROM snakes._options"):
        yield from ({option: value} for value in ODD_OPTIONS[1:5])
    for entry in fields(settings) if settings else ():
        if (option := entry.name.rstrip("_")) in settings.options():
            valid = entry.metadata.get("range") or entry.metadata.get("choices") or (not entry.default,)
            yield from ({option: value} for value in (*ODD_OPTIONS, *valid) if value != entry.default or value is None)


def test_odd_options(agency):
    db, _, routines, examples = agency
    complaints = [
        f"{name} with {options}: {found}"
        for name, routine in routines.items()
        if not routine.is_procedure and "options" in [argument.name for argument in routine.arguments]
        for options in option_cases(db, name)
        if (found := complaint(db, routine, examples[name] | {"options": json.dumps(options)}))
    ]
    assert not complaints, "\n".join(complaints)


def test_odd_arguments(agency):
    db, _, routines, examples = agency
    complaints = [
        f"{name}({argument.name} => {value!r:.60}): {found}"
        # Procedures come last, because what they do stays.
        for name, routine in sorted(routines.items(), key=lambda item: item[1].is_procedure)
        for argument in routine.arguments
        if argument.default is None or argument.name not in [column.name for column in routine.columns]
        for value in [None, *ODD[argument.type.rpartition(".")[2]]]
        if (found := complaint(db, routine, examples[name] | {argument.name: value}))
    ]
    assert not complaints, "\n".join(complaints)
