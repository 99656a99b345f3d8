"""Several tables in one file, and only what has changed since a run or an export."""

import csv

import pytest

import pgsnakes
from pgsnakes._files.vector.read import read_layer
from tests.support.office import acting_as, reshape, staged_run
from tests.support.terrain import load_lines, one, rows

LINES = [f"LINESTRING(0 {y}, 100 {y})" for y in (0, 50, 100, 150)]


@pytest.fixture
def export(tx, tmp_path):
    """Exports some changes, checks that the file has just those rows, and returns them by key."""
    load_lines(tx, LINES, shift=(0, 0))

    def export(**since):
        pgsnakes.Database(tx).export("roads", tmp_path / "out.gpkg", overwrite=True, **since)
        with (tmp_path / "out.gpkg.changes.csv").open() as stream:
            listed = {int(row["identifier"]): row["change"] for row in csv.DictReader(stream)}
        written = read_layer(tmp_path / "out.gpkg", "roads")
        present = rows(tx, "SELECT id, ST_AsBinary(geom) FROM roads WHERE id = ANY (%s) ORDER BY id", list(listed))
        assert list(zip(written.ids, written.geometries, strict=True)) == present
        return listed

    return export


def test_changes_since_a_run_count_later_runs_reverts_and_edits(tx, export):
    first = staged_run(tx, {1: ["LINESTRING(0 1, 100 1)"], 2: ["LINESTRING(0 51, 100 51)"], 4: [None]})
    second = staged_run(tx, {3: ["LINESTRING(0 101, 100 101)"]})
    assert export(since_run=0) == dict.fromkeys([1, 2, 3], "changed")
    assert (export(since_run=first), export(since_run=second)) == ({3: "changed"}, {})
    tx.execute("SELECT snakes.revert_run(%s)", [second])
    assert (export(since_run=first), export(since_run=second)) == ({}, {3: "changed"})
    reshape(tx, 4, "LINESTRING(0 155, 100 155)")
    tx.execute("DELETE FROM roads WHERE id = 2")
    assert export(since_run=first) == {2: "deleted", 4: "changed"}


def test_a_row_that_no_run_has_seen_counts_if_it_was_written_later(db, tmp_path):
    load_lines(db, LINES, shift=(0, 0))
    with db.transaction():
        run = staged_run(db, {1: ["LINESTRING(0 1, 100 1)"]})
    reshape(db, 2, "LINESTRING(0 55, 100 55)")
    db.execute("INSERT INTO roads (id, geom) SELECT 9, geom FROM roads WHERE id = 4")
    for since, expected in (run, [2, 9]), (0, [1, 2, 9]):
        pgsnakes.Database(db).export("roads", tmp_path / "out.gpkg", overwrite=True, since_run=since)
        assert read_layer(tmp_path / "out.gpkg", "roads").ids.tolist() == expected


def test_changes_since_an_export_are_those_of_any_column_but_the_statuses(tx, export, tmp_path):
    with pytest.raises(pgsnakes.UserError, match="no export of roads"):
        export(since_export="last")
    pgsnakes.Database(tx).export("roads", tmp_path / "whole.gpkg")
    whole = one(tx, "SELECT max(export_id) FROM snakes.exports")
    staged_run(tx, {1: ["LINESTRING(0 1, 100 1)"], 4: [None]})
    tx.execute("""UPDATE roads SET name = 'new' WHERE id = 2; DELETE FROM roads WHERE id = 3;
                  INSERT INTO roads (id, geom) SELECT 9, geom FROM roads WHERE id = 4;
                  SET LOCAL DateStyle = German""")
    expected = {1: "changed", 2: "changed", 3: "deleted", 9: "added"}
    assert (export(since_export="last"), export(since_export="last")) == (expected, {})
    assert export(since_export=whole) == expected


def test_the_export_of_one_role_hides_no_change_from_another(tx, export, tmp_path):
    export(since_run=0)
    reshape(tx, 1, "LINESTRING(0 5, 100 5)")
    tx.execute("CREATE ROLE reader; GRANT SELECT ON roads TO reader")
    with acting_as(tx, "reader"):
        pgsnakes.Database(tx).export("roads", tmp_path / "look.gpkg")
        assert (export(since_export="last"), one(tx, "SELECT count(*) FROM snakes.exports")) == ({}, 2)
    assert export(since_export="last") == {1: "changed"}


def test_a_schema_and_further_tables_go_into_one_file_also_from_a_read_only_database(tx, export, tmp_path, capsys):
    tx.execute("""CREATE SCHEMA "My map" CREATE TABLE notes (text text);
                  CREATE TABLE "My map".roads AS TABLE roads; CREATE TABLE "My map".posts AS TABLE roads;
                  SET LOCAL transaction_read_only = on""")
    written = pgsnakes.Database(tx).export(['"My map"', "roads", "public.roads"], tmp_path / "map.gpkg")
    assert written == ["posts", "roads", "roads_1"]
    assert "read-only" in capsys.readouterr().err
