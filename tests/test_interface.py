"""What has been promised stays, and the reference pages say what there is."""

from dataclasses import replace

import pytest

from pgsnakes._postgres.extension.sources import checksum, current_sources
from tools import catalogue, interface, reference
from tools.release import broken_freezes


def test_nothing_public_has_disappeared(tx):
    assert interface.recorded()
    assert sorted(interface.recorded() - interface.promises(tx)) == []


def test_the_generated_files_are_up_to_date(tx):
    for path, text in reference.pages(tx).items():
        assert path.read_text("utf-8") == text, "run `make docs`"
    assert sorted(interface.promises(tx) - interface.recorded()) == [], "run `make interface`"
    assert [each.name for each in catalogue.routines(tx) + catalogue.relations(tx) if not each.comment] == []


@pytest.mark.parametrize(
    ("arguments", "compatible"),
    [
        ("a int, b int DEFAULT 1, c int DEFAULT 2", True),
        ("a int", False),
        ("a int, b int", False),
        ("a int, renamed int DEFAULT 1", False),
        ("a text, b int DEFAULT 1", False),
    ],
)
def test_only_a_compatible_change_keeps_all_promises(tx, arguments, compatible):
    def promises_with(signature):
        with tx.transaction(force_rollback=True):
            tx.execute(f"CREATE FUNCTION verb({signature}) RETURNS int RETURN 1")
            tx.execute("ALTER EXTENSION pgsnakes ADD FUNCTION verb")
            return interface.promises(tx)

    assert (promises_with("a int, b int DEFAULT 1") <= promises_with(arguments)) == compatible


def test_released_migrations_are_frozen():
    assert broken_freezes(current_sources()) == []


@pytest.mark.parametrize(
    ("version", "migrations", "problem"),
    [
        ("1.1.0", {"0002_a.sql": "a", "0003_b.sql": "b"}, None),
        ("1.1.0", {"0002_a.sql": "edited"}, "restore it"),
        ("1.1.0", {}, "restore it"),
        ("1.1.0", {"0001_b.sql": "b", "0002_a.sql": "a"}, "higher number"),
        ("1.0.0", {"0002_a.sql": "a", "0003_b.sql": "b"}, "raise the version"),
    ],
)
def test_the_freeze_check(version, migrations, problem):
    releases = {"1.0.0": {"0002_a.sql": checksum("a")}}
    found = broken_freezes(replace(current_sources(), version=version, migrations=migrations, releases=releases))
    assert [problem in each for each in found] == ([True] if problem else [])
