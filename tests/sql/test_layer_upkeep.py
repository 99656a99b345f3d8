"""A run leaves a layer editable and its derived columns right, and its owner can say what cannot be guessed."""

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
    off_the_roads,
    one,
    refused,
    rows,
)


@pytest.fixture
def plain(tx):
    add_terrain(tx)
    load_lines(tx, FORK)
    return tx


def edit(db):
    db.execute("""DISCARD PLANS; UPDATE roads SET geom = ST_Reverse(geom);
                  INSERT INTO roads (geom) SELECT geom FROM roads LIMIT 1; DELETE FROM roads WHERE id > 3""")


HISTORIES = [
    ("ended timestamptz, LIKE roads", "BEFORE UPDATE", "INSERT INTO past SELECT now(), OLD.*"),
    ("LIKE roads", "AFTER INSERT", "INSERT INTO past VALUES (NEW.*)"),
    ("LIKE roads, ended timestamptz", "AFTER DELETE", "INSERT INTO past SELECT OLD.*, now()"),
    ("LIKE roads", "AFTER UPDATE", "EXECUTE format('INSERT INTO %I SELECT ($1).*', 'past') USING OLD"),
]


@pytest.mark.parametrize(("columns", "event", "body"), HISTORIES)
def test_columns_that_would_break_a_trigger_are_refused_with_a_remedy(plain, columns, event, body):
    plain.execute(f"CREATE TABLE past ({columns})")
    add_trigger(plain, f"{event} ON roads", body)
    edit(plain)
    before = layer_bytes(plain), rows(plain, "TABLE past")
    for call in ("adapt_network", "assess_roads", "snakes.prepare_layer", "snakes.create_qa_views", "snakes.watch"):
        with refused(plain, "55000", "would break a trigger"):
            plain.execute(f"SELECT {call}('roads')")
    assert (layer_bytes(plain), rows(plain, "TABLE past")) == before

    follow_hint(plain, "SELECT adapt_network('roads')")
    summary = adapt(plain)
    assert summary.ok == 3 and off_the_roads(plain) < 0.5
    plain.execute("SELECT snakes.revert_run(%s)", [summary.run_id])
    edit(plain)


def test_a_trigger_that_no_trial_reaches_is_protected_too_and_a_sound_one_is_no_obstacle(plain):
    plain.execute("CREATE TABLE past (LIKE roads); CREATE TABLE log (old jsonb)")
    with plain.transaction(force_rollback=True):
        add_trigger(plain, "AFTER UPDATE ON roads", "INSERT INTO past SELECT OLD.*")
        with refused(plain, "55000", "would break a trigger"):
            plain.execute("TRUNCATE roads; SELECT snakes.prepare_layer('roads')")
    with plain.transaction(force_rollback=True):
        on_renaming = "IF NEW.name <> OLD.name THEN INSERT INTO past SELECT OLD.*; END IF"
        add_trigger(plain, "AFTER UPDATE ON roads", on_renaming)
        follow_hint(plain, "SELECT adapt_network('roads')")
        adapt(plain)
        follow_hint(plain, "SELECT assess_roads('roads')")
        plain.execute("SELECT assess_roads('roads'); UPDATE roads SET name = ''")
    add_trigger(plain, "AFTER UPDATE ON roads", "INSERT INTO log VALUES (to_jsonb(OLD.*))")
    assert adapt(plain).moved == one(plain, "SELECT count(*) FROM log") == 3


@pytest.mark.parametrize(("column", "record"), [("time_end", None), ("until", "until IS NULL")])
def test_past_versions_are_neither_moved_nor_hold_the_living(plain, column, record):
    plain.execute(f"ALTER TABLE roads ADD {column} timestamptz")
    keep = f"""IF OLD.{column} IS NOT NULL THEN RETURN NULL; END IF;
               INSERT INTO roads ({column}, geom) VALUES (now(), OLD.geom)"""
    add_trigger(plain, "BEFORE UPDATE ON roads", keep)
    plain.execute("UPDATE roads SET name = 'renamed'")
    plain.execute("SELECT snakes.configure_layer('roads', alive => %s)", [record])
    summary = adapt(plain)
    assert (summary.features, summary.moved, summary.flagged) == (3, 3, 0)
    assert one(plain, "SELECT snakes.revert_run(%s)", summary.run_id) == 3


def test_end_coordinates_follow_and_other_derived_columns_are_named(plain):
    plain.execute("""
        ALTER TABLE roads ADD x1 float8, ADD y1 numeric(10, 2), ADD x2 float8, ADD y2 float8, ADD length_m real,
            ADD cost real, ADD lanes int, ADD len float8 GENERATED ALWAYS AS (ST_Length(geom)) STORED;
        UPDATE roads SET x1 = ST_X(ST_StartPoint(geom)) + 0.001, y1 = ST_Y(ST_StartPoint(geom)),
                         x2 = ST_X(ST_EndPoint(geom)), y2 = 51;
        SELECT snakes.prepare_layer('roads')""")
    before = layer_bytes(plain)
    with notices_of(plain) as notices:
        run = adapt(plain).run_id
    assert notices == ["columns of layer public.roads may be out of date: y2, length_m, cost"]
    current = """SELECT bool_and(x1 = ST_X(ST_StartPoint(geom)) AND abs(y1 - ST_Y(ST_StartPoint(geom))) <= 0.005
                                 AND x2 = ST_X(ST_EndPoint(geom)) AND y2 = 51) FROM roads"""
    assert one(plain, current)
    plain.execute("SELECT snakes.revert_run(%s)", [run])
    assert layer_bytes(plain) == before


def states(db, columns="underground, on_bridge", kind="road"):
    run = one(db, "SELECT snakes._plan_network('roads', NULL, %s, NULL, NULL, 30, true, NULL)", kind)
    return rows(db, f"SELECT {columns} FROM snakes._features WHERE run_id = %s ORDER BY feature", run)


UNDER, OVER, OPEN = (True, False), (False, True), (False, False)


@pytest.mark.parametrize(
    ("tunnel", "bridge", "type_"),
    [
        ("{culvert,no,NULL}", "{no,viaduct,NULL}", "text"),
        ("{T,F,F}", "{F,T,F}", "char(1)"),
        ("{1,0,0}", "{0,1,0}", "smallint"),
        ("{t,f,f}", "{f,t,NULL}", "boolean"),
    ],
)
def test_tunnels_and_bridges_in_columns_of_any_type(plain, tunnel, bridge, type_):
    plain.execute(f"""ALTER TABLE roads ADD tunnel {type_}, ADD "BRIDGE" {type_};
                      UPDATE roads SET tunnel = ('{tunnel}'::{type_}[])[id], "BRIDGE" = ('{bridge}'::{type_}[])[id]""")
    assert states(plain) == [UNDER, OVER, OPEN]


@pytest.mark.parametrize("type_", ["elsewhere.hstore", "jsonb"])
def test_the_tags_of_openstreetmap(plain, type_):
    plain.execute(f"""
        CREATE SCHEMA elsewhere; CREATE EXTENSION hstore SCHEMA elsewhere; ALTER TABLE roads ADD tags {type_};
        UPDATE roads SET tags = (ARRAY['covered=>yes', 'layer=>1, highway=>primary, lanes=>2, width=>7',
                                       'layer=>-1'])[id]::elsewhere.hstore::{type_}""")
    assert states(plain) == [UNDER, OVER, UNDER]
    assert states(plain, kind="stream") == [UNDER, OPEN, OPEN]
    assert states(plain, "road_class, lanes, width")[1] == ("primary", 2, 7)
    arrow = "->>" if type_ == "jsonb" else "->"
    plain.execute("SELECT snakes.configure_layer('roads', tunnel => %s)", [f"tags {arrow} 'lanes' = '2'"])
    assert [underground for underground, _ in states(plain)] == [False, True, False]


def test_a_tunnel_beside_a_road_stays(tx):
    add_terrain(tx)
    load_lines(tx, ["LINESTRING(80 74, 140 74)"], shift=(0, 0))
    tx.execute("ALTER TABLE roads ADD tunnel text DEFAULT 'yes'")
    assert adapt(tx).moved == 0


def test_a_record_is_built_up_and_reset(plain):
    plain.execute("""
        ALTER TABLE roads ADD "Breite cm" int DEFAULT 550, ADD sigma real DEFAULT 2.5, ADD label geometry;
        SELECT snakes.configure_layer('roads', geometry_column => 'geom', width => '"Breite cm" / 100.0');
        SELECT snakes.configure_layer('roads', accuracy => 'sigma', lanes => 'id + 1', alive => 'id IN (1, 2)',
                                      road_class => $$CASE WHEN lower(name) LIKE '%1' THEN 'track' END$$)""")
    assert states(plain, "width, accuracy, lanes, road_class") == [(5.5, 2.5, 2, "track"), (5.5, 2.5, 3, None)]
    plain.execute("SELECT snakes.configure_layer('roads', geometry_column => 'geom', reset => true)")
    assert states(plain, "width") == [(None,)] * 3
    adapt(plain)
    with refused(plain, "55000", "cannot change the key"):
        plain.execute("SELECT snakes.configure_layer('roads', key => '{name}')")


def test_an_expression_reaches_nothing_but_its_row(plain):
    plain.execute("CREATE FUNCTION mine(int) RETURNS boolean IMMUTABLE RETURN true")
    unfit = (
        "mine(id)",
        "public.mine(id)",
        "(SELECT true)",
        "true); SELECT (1",
        "true -- x",
        "id::oid > 0",
        "id + 1",
        "",
    )
    for expression in unfit:
        with refused(plain, "22023", "cannot"):
            plain.execute("SELECT snakes.configure_layer('roads', alive => %s)", [expression])

    # Nor does it help to write the record directly.
    plain.execute("SELECT snakes.configure_layer('roads'); UPDATE snakes.layer_settings SET width = 'mine(id)'")
    with refused(plain, "22023", "cannot use the expression"):
        adapt(plain)
    plain.execute("CREATE ROLE editor; GRANT ALL ON roads TO editor; SET LOCAL ROLE editor")
    with refused(plain, "42501", "permission denied"):
        plain.execute("SELECT snakes.configure_layer('roads', alive => 'true')")
    assert plain.execute("DELETE FROM snakes.layer_settings").rowcount == 0
