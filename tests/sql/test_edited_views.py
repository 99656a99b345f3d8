"""Views that join geometry to attributes, and are edited through a trigger or a rule."""

import pytest

from tests.support.terrain import FORK, adapt, add_terrain, layer_bytes, load_lines, off_the_roads, one, refused

WRITE = "UPDATE roads SET geom = NEW.geom WHERE id = OLD.id"
TRIGGER = f"""CREATE FUNCTION write() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {WRITE}; RETURN NEW; END $$;
              CREATE TRIGGER write INSTEAD OF UPDATE ON shown FOR EACH ROW EXECUTE FUNCTION write()"""
RULE = f"CREATE RULE write AS ON UPDATE TO shown DO INSTEAD {WRITE}"


def add_view(db, query, way):
    add_terrain(db)
    load_lines(db, FORK)
    db.execute("CREATE TABLE facts AS SELECT id, 2 AS lanes FROM roads")
    db.execute(f"CREATE VIEW shown AS SELECT id, geom, {query}; {way}")


@pytest.mark.parametrize(
    ("query", "way"),
    [
        ("lanes FROM roads JOIN facts USING (id)", TRIGGER),
        ("lanes FROM roads JOIN facts USING (id)", RULE),
        ("(SELECT lanes FROM facts WHERE facts.id = roads.id) FROM roads", TRIGGER),
    ],
    ids=["trigger", "rule", "subquery"],
)
def test_such_a_view_is_adapted_and_reverted(tx, query, way):
    add_view(tx, query, way)
    before, summary = layer_bytes(tx), adapt(tx, table="shown")
    assert summary.moved == 3 and off_the_roads(tx) < 1
    assert one(tx, "SELECT snakes.revert_run(%s)", summary.run_id) == 3
    assert layer_bytes(tx) == before


@pytest.mark.parametrize(
    ("join", "way", "words"), [("LEFT JOIN", TRIGGER, "cannot be locked"), ("JOIN", "", "cannot be updated")]
)
def test_a_view_that_cannot_be_written_safely_is_refused_at_once(tx, join, way, words):
    add_view(tx, f"lanes FROM roads {join} facts USING (id)", way)
    with refused(tx, "55000", words):
        adapt(tx, table="shown")
