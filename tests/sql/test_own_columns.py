"""The qa_* columns neither overwrite a user's values nor break what depends on the columns of a layer."""

import pytest

from tests.support.terrain import (
    FORK,
    adapt,
    add_terrain,
    add_trigger,
    follow_hint,
    layer_bytes,
    load_lines,
    notices_of,
    one,
    refused,
    rows,
)


@pytest.fixture
def plain(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    return tx


@pytest.mark.parametrize(
    ("column", "definition", "verb"),
    [
        ("qa_status", "text DEFAULT 'checked in 2019'", "adapt_network"),
        ("qa_status", "text DEFAULT 'ok'", "adapt_network"),
        ("qa_confidence", "float8 DEFAULT 0.5", "snakes.create_qa_views"),
        ("qa_run_id", "integer DEFAULT 7", "snakes.prepare_layer"),
        ("qa_reason", "text DEFAULT 'potholes'", "assess_roads"),
    ],
)
def test_columns_of_the_user_s_own_are_refused_with_a_remedy(plain, column, definition, verb):
    plain.execute(f"ALTER TABLE roads ADD {column} {definition}")
    values = rows(plain, f"SELECT {column} FROM roads")
    with refused(plain, "42701", "columns of its own"):
        plain.execute(f"SELECT {verb}('roads')")
    follow_hint(plain, f"SELECT {verb}('roads')")
    plain.execute(f"SELECT {verb}('roads')")
    assert rows(plain, f"SELECT own_{column} FROM roads") == values


def test_a_layer_without_the_columns_keeps_its_own_through_a_run_and_a_revert(plain):
    plain.execute("ALTER TABLE roads ADD qa_status text DEFAULT 'checked', ADD qa_shift float8 DEFAULT 77")
    plain.execute("SELECT snakes.configure_layer('roads', qa_columns => false)")
    follow_hint(plain, "SELECT adapt_network('roads')")
    before, summary = layer_bytes(plain), adapt(plain)
    assert rows(plain, "SELECT DISTINCT own_qa_status, own_qa_shift FROM roads") == [("checked", 77)]
    assert one(plain, "SELECT snakes.revert_run(%s)", summary.run_id) == summary.moved == 3
    assert layer_bytes(plain) == before


def test_decisions_and_a_copy_of_an_adapted_layer_are_not_foreign(plain):
    plain.execute("ALTER TABLE roads ADD qa_status text; UPDATE roads SET qa_status = 'accepted' WHERE id = 3")
    assert adapt(plain).features == 2
    plain.execute("ALTER TABLE roads RENAME TO gone; CREATE TABLE roads (LIKE gone INCLUDING INDEXES)")
    plain.execute("INSERT INTO roads TABLE gone; DROP TABLE gone")
    assert adapt(plain).features == 2


RENAMING = "AFTER UPDATE OF name ON roads"
DYNAMIC = "EXECUTE format('INSERT INTO %I SELECT ($1).*', TG_TABLE_NAME || '_past') USING OLD"


@pytest.mark.parametrize(
    "body",
    [
        f"IF NEW.name <> OLD.name THEN {DYNAMIC}; END IF",
        f"BEGIN {DYNAMIC}; EXCEPTION WHEN OTHERS THEN NULL; END",
        "IF NEW.name <> OLD.name THEN PERFORM archive(OLD.id); END IF",
        "IF NEW.name <> OLD.name THEN INSERT INTO roads_past SELECT (OLD::text::roads_past).*; END IF",
    ],
)
def test_a_history_trigger_that_no_trial_reaches_goes_on_recording(plain, body):
    plain.execute("""CREATE TABLE roads_past (LIKE roads); CREATE FUNCTION archive(int) RETURNS void LANGUAGE sql
                     AS 'INSERT INTO Roads_Past SELECT * FROM roads WHERE id = $1'""")
    add_trigger(plain, RENAMING, body)
    before = layer_bytes(plain)
    with refused(plain, "55000", "break a trigger"):
        adapt(plain)
    assert layer_bytes(plain) == before
    follow_hint(plain, "SELECT adapt_network('roads')")
    assert adapt(plain).moved == 3
    plain.execute("DISCARD PLANS; UPDATE roads SET name = 'renamed'")
    assert one(plain, "SELECT count(*) FROM roads_past") == 3


def test_triggers_that_take_a_row_as_one_value_are_no_obstacle(plain):
    plain.execute("CREATE TABLE log (id int, old jsonb, new text)")
    add_trigger(
        plain,
        "AFTER UPDATE ON roads",
        """IF NEW IS DISTINCT FROM OLD THEN -- EXECUTE 'INSERT INTO past SELECT OLD.*'
               EXECUTE 'INSERT INTO log VALUES ($1, $2, $3)' USING OLD.id, to_jsonb(OLD.*), NEW::text; END IF""",
    )
    assert adapt(plain).moved == one(plain, "SELECT count(*) FROM log") == 3


def test_a_published_partitioned_table_gets_the_warning(plain):
    plain.execute("""CREATE TABLE parted (LIKE roads INCLUDING INDEXES) PARTITION BY RANGE (id);
                     CREATE TABLE part PARTITION OF parted DEFAULT; CREATE PUBLICATION map FOR TABLE parted""")
    with notices_of(plain) as notices:
        plain.execute("SELECT snakes.prepare_layer('parted')")
    assert notices == ["layer public.parted is published, and its subscribers need the new columns"]


@pytest.fixture
def eighteen(plain):
    if plain.info.server_version < 180_000:
        pytest.skip("this needs PostgreSQL 18")
    return plain


def test_a_not_null_constraint_that_is_not_valid_enforces_no_key(eighteen):
    eighteen.execute("""CREATE TABLE coded AS SELECT nullif(id, 2) AS code, geom FROM roads;
                        ALTER TABLE coded ADD UNIQUE (code), ADD NOT NULL code NOT VALID""")
    with refused(eighteen, "55000", "has a row without a key"):
        adapt(eighteen, table="coded")


def test_edits_are_followed_with_a_virtual_column_as_the_condition(eighteen):
    eighteen.execute("""ALTER TABLE roads ADD is_current boolean GENERATED ALWAYS AS (name <> 'road 3') VIRTUAL;
                        SELECT snakes.configure_layer('roads', alive => 'is_current')""")
    assert adapt(eighteen).features == 2
    eighteen.execute("SELECT snakes.create_qa_views('roads'); UPDATE roads SET qa_status = 'accepted' WHERE id > 1")
    assert rows(eighteen, "SELECT feature_key, decision FROM snakes.decisions") == [("2", "accepted")]
