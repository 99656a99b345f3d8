"""Adapting a table on a server that has PostGIS and nothing else, as a role that is no superuser."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pyogrio
import pytest
import shapely

from pgsnakes._common.errors import UserError
from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._files.vector.read import read_layer
from pgsnakes._runs.hosted import table as hosted
from pgsnakes._runs.hosted import write_back
from pgsnakes._runs.request import Request
from pgsnakes._runs.workspace import workspace
from pgsnakes._tables.lidar.load import load_survey
from tests.support.office import exact
from tests.support.streets import CENTRE
from tests.support.terrain import geometries, joined_pairs, layer_bytes, one, place, rows


@pytest.fixture(scope="module")
def space(server, street_dtm):
    with workspace(None) as opened:
        load_survey(opened.connection, opened.survey, LidarInputs(dtm=[street_dtm]))
        yield opened


@pytest.fixture
def in_place(plain_url, space):
    """Adapt a table and write it back. `meanwhile(attempt)` runs between each solving and writing."""

    def run(name="roads", meanwhile=lambda attempt: None, joined=()):
        copy, attempts = hosted.read_copy(hosted.Source(plain_url, name, None, None, joined), for_writing=True), []

        def save(adapted, keys):
            attempts.append(adapted)
            meanwhile(len(attempts))

        return hosted.adapt_table(space, copy, Request("road", None, {}), save)[1], len(attempts)

    return run


def test_the_command_saves_the_earlier_geometry_and_writes_only_on_request(host, plain_url, cli, street_dtm, tmp_path):
    host.execute("ALTER TABLE roads ALTER geom TYPE geometry(LineString, 4326) USING ST_Transform(geom, 4326)")
    before, names, output = layer_bytes(host), rows(host, "SELECT id, name FROM roads ORDER BY id"), tmp_path / "o.gpkg"
    earlier = [wkb for (wkb,) in rows(host, "SELECT ST_AsBinary(geom) FROM roads ORDER BY id")]
    command = "adapt", "roads", "--from", plain_url, "--dtm", street_dtm, "--output", output
    assert "Moved 4 of 4" in cli(*command).stdout
    assert layer_bytes(host) == before

    assert cli(*command, "--write-back").exit_code == 1, "the output exists, so the earlier geometry cannot be saved"
    assert layer_bytes(host) == before

    result = cli(*command, "--write-back", "--overwrite")
    assert "Updated 4 rows of roads." in result.stdout, result.stderr
    saved = read_layer(output, "roads_qa_before")
    assert (saved.ids.tolist(), saved.geometries) == ([1, 2, 3, 4], earlier)
    assert [shapely.to_wkb(line, flavor="iso") for line in geometries(host)] == read_layer(output, "roads").geometries
    assert [row[:-1] for row in rows(host, "SELECT * FROM roads ORDER BY id")] == names
    assert joined_pairs(geometries(host)) == {(0, 1), (0, 2), (1, 2)}
    junction = one(host, "SELECT ST_Transform(ST_EndPoint(geom), 25832) FROM roads WHERE id = 1")
    assert shapely.from_wkb(junction).distance(shapely.Point(CENTRE)) < 1.5
    assert pyogrio.read_info(output, layer="roads")["fid_column"] == "id"

    assert cli("restore", output, "--table", "roads", "--db", plain_url).stdout == "Restored 4 rows of roads.\n"
    assert layer_bytes(host) == before


def test_restoring_respects_later_edits_and_junctions(host, plain_url, cli, street_dtm, tmp_path):
    host.execute("ALTER TABLE roads DROP CONSTRAINT roads_pkey, ADD PRIMARY KEY (name, id)")
    before, output = exact(host), tmp_path / "o.gpkg"
    cli("adapt", "roads", "--from", plain_url, "--dtm", street_dtm, "--output", output, "--write-back")
    host.execute("CREATE TABLE written AS TABLE roads")

    def restore():
        return cli("restore", output, "--table", "roads", "--db", plain_url)

    host.execute("UPDATE roads SET geom = ST_Translate(geom, 1, 0) WHERE id = 4")
    assert "row road 4, 4 has changed" in restore().stderr
    host.execute("""
        DELETE FROM roads WHERE id = 4;
        INSERT INTO roads SELECT 5, 'new', ST_MakeLine(p, ST_Translate(p, 0, -30))
        FROM written, ST_LineInterpolatePoint(geom, 0.3) p WHERE id = 1""")
    assert "row new, 5 has been joined to row road 1, 1" in restore().stderr
    host.execute("DELETE FROM roads WHERE id = 5")
    assert exact(host) == exact(host, "written")[:3]
    assert [restore().stdout for _ in range(2)] == ["Restored 3 rows of roads.\n", "Restored 0 rows of roads.\n"]
    assert exact(host) == before[:3]


@pytest.mark.parametrize(
    ("edit", "kept"),
    [
        ("UPDATE roads SET name = 'renamed' WHERE id = 3", 3),
        (f"UPDATE roads SET geom = '{place('LINESTRING(160 60, 150 130)', (4, -3))}' WHERE id = 3", 3),
        (f"INSERT INTO roads (geom) VALUES ('{place('LINESTRING(160 60, 160 20)', (4, -3))}')", 5),
    ],
    ids=["attribute", "geometry", "new junction"],
)
def test_a_row_that_was_edited_meanwhile_stays_with_its_junction(host, in_place, edit, kept):
    edited = {}

    def meanwhile(attempt):
        if attempt == 1:
            host.execute(edit)
            edited.update(rows=layer_bytes(host), joined=joined_pairs(geometries(host)))

    assert in_place(meanwhile=meanwhile)[1] == 2
    assert layer_bytes(host)[kept - 1] == edited["rows"][kept - 1]
    assert layer_bytes(host)[3] != edited["rows"][3]
    assert joined_pairs(geometries(host)) == edited["joined"]


def test_a_deleted_row_and_an_edit_far_away_are_no_obstacle(host, in_place):
    far = place("LINESTRING(2000 0, 2100 0)")
    edit = f"DELETE FROM roads WHERE id = 2; INSERT INTO roads (geom) VALUES ('{far}')"
    assert in_place(meanwhile=lambda _: host.execute(edit)) == (3, 1)
    assert rows(host, "SELECT id FROM roads ORDER BY id") == [(1,), (3,), (4,), (5,)]


def test_edits_that_never_end_leave_the_table_to_the_editors(host, in_place, monkeypatch):
    monkeypatch.setattr(hosted, "ATTEMPTS", 2)
    before = exact(host)
    with pytest.raises(UserError, match="nothing was written"):
        in_place(meanwhile=lambda attempt: host.execute("UPDATE roads SET name = 'x' WHERE id = %s", [attempt]))
    assert exact(host) == before


def test_an_edit_that_commits_while_the_write_waits_is_seen(host, plain_url, in_place):
    host.execute("ALTER ROLE CURRENT_USER SET default_transaction_isolation = 'repeatable read'")
    before = exact(host)
    with psycopg.connect(plain_url) as editor, ThreadPoolExecutor() as thread:
        editor.execute("UPDATE roads SET name = 'late' WHERE id = 4")
        writing = thread.submit(in_place)
        while not (writing.done() or one(host, "SELECT count(*) FROM pg_locks, pg_sleep(0.01) WHERE NOT granted")):
            pass
        editor.commit()
        assert writing.result() == (3, 2)
    host.execute("ALTER ROLE CURRENT_USER RESET ALL")
    assert exact(host)[3] == before[3]


def test_an_edit_that_stays_open_ends_the_wait(host, plain_url, in_place, monkeypatch):
    monkeypatch.setattr(write_back, "LOCK_SECONDS", 0.05)
    with psycopg.connect(plain_url) as editor, pytest.raises(UserError, match="another session"):
        editor.execute("SELECT FROM roads WHERE id = 1 FOR UPDATE")
        in_place()


@pytest.mark.parametrize("body", ["RETURN NULL", "NEW.geom := gis.ST_SnapToGrid(NEW.geom, 1)"])
def test_a_trigger_that_would_tear_a_junction_undoes_the_whole_write(host, in_place, body):
    host.execute(f"""
        CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NEW; END $$;
        CREATE TRIGGER meddle BEFORE UPDATE ON roads FOR EACH ROW WHEN (OLD.id = 2) EXECUTE FUNCTION meddle()""")
    before = layer_bytes(host)
    with pytest.raises(UserError, match="only 3 of 4 rows"):
        in_place()
    assert layer_bytes(host) == before


def test_a_table_with_geography_an_odd_key_and_dead_or_decided_rows(host, in_place):
    host.execute("""
        CREATE TABLE "50% Ways" (code char(4), day date, t text, endet timestamp, qa_status text,
                                 shape geography(LineStringZ), UNIQUE (code, day));
        ALTER TABLE "50% Ways" ALTER code SET NOT NULL, ALTER day SET NOT NULL;
        INSERT INTO "50% Ways"
        SELECT 'a"''', date '2020-01-01' + id, name, CASE id WHEN 2 THEN now() END, CASE id WHEN 4 THEN 'accepted' END,
               ST_Force3D(ST_Transform(geom, 4326), 7)
        FROM roads""")
    query = 'SELECT shape, ST_ZMax(shape::geometry) FROM "50% Ways" ORDER BY day'
    before = rows(host, query)
    assert in_place('"50% Ways"') == (2, 1)
    assert [(new == old, z) for (new, z), (old, _) in zip(rows(host, query), before, strict=True)] == [
        (False, 7),
        (True, 7),
        (False, 7),
        (True, 7),
    ]


def test_the_vertices_and_end_coordinates_of_a_routing_table_follow(host, in_place, capsys):
    host.execute("""
        CREATE TABLE roads_vertices_pgr AS
        SELECT row_number() OVER () AS id, ST_X(p)::numeric(11, 3) AS lon, 0.0 AS lat, p AS the_geom
        FROM (SELECT DISTINCT (ST_DumpPoints(geom)).geom AS p FROM roads) ends;
        ALTER TABLE roads ADD source bigint, ADD target bigint, ADD x1 float8, ADD y2 float8, ADD cost float8;
        UPDATE roads SET source = a.id, target = b.id, x1 = ST_X(a.the_geom), y2 = ST_Y(b.the_geom)
        FROM roads_vertices_pgr a, roads_vertices_pgr b
        WHERE a.the_geom = ST_StartPoint(geom) AND b.the_geom = ST_EndPoint(geom)""")
    assert in_place() == (4, 1)
    fitting = """
        SELECT count(*) FROM roads JOIN roads_vertices_pgr a ON a.id = source JOIN roads_vertices_pgr b ON b.id = target
        WHERE a.the_geom = ST_StartPoint(geom) AND b.the_geom = ST_EndPoint(geom)
          AND x1 = ST_X(a.the_geom) AND y2 = ST_Y(b.the_geom) AND abs(a.lon - x1) < 0.001 AND a.lat = 0"""
    assert one(host, fitting) == 4
    assert "may be out of date: cost" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "other", "joined"), [("streets", "paths", ["paths"]), ("ax_strassenachse", "ax_fahrwegachse", [])]
)
def test_junctions_with_the_other_tables_of_a_network_hold(host, in_place, name, other, joined):
    host.execute(f"""
        ALTER TABLE roads ALTER geom TYPE geometry(LineString, 4326) USING ST_Transform(geom, 4326);
        CREATE TABLE {other} AS SELECT id, geom FROM roads WHERE id = 3; DELETE FROM roads WHERE id = 3;
        ALTER TABLE roads RENAME TO {name}""")
    spur = f"SELECT 5, ST_MakeLine(p, ST_Translate(p, 0, 0.0003)) FROM {name}, ST_EndPoint(geom) p WHERE id = 4"

    def meanwhile(attempt):
        if attempt == 1:
            host.execute(f"INSERT INTO {other} {spur}")

    assert in_place(name, meanwhile, joined) == (3, 2)
    lines = [*geometries(host, name), *geometries(host, other)]
    assert joined_pairs(lines) == {(0, 1), (0, 3), (1, 3), (2, 4)}


def test_a_tunnel_in_hstore_tags_stays(host, in_place):
    host.execute("ALTER TABLE roads ADD tags hstore; UPDATE roads SET tags = 'tunnel=>yes' WHERE id = 4")
    before = exact(host)
    assert in_place() == (3, 1)
    assert exact(host)[3] == before[3]


def test_a_tunnel_of_postnas_stays(host, in_place):
    host.execute("""
        ALTER TABLE roads ADD hatdirektunten char(16)[];
        UPDATE roads SET hatdirektunten = '{DE00000000000001}' WHERE id = 4;
        CREATE TABLE ax_bauwerkimverkehrsbereich AS SELECT 'DE00000000000001' gml_id, 1870 bauwerksfunktion""")
    before = exact(host)
    assert in_place() == (3, 1)
    assert exact(host)[3] == before[3]


@pytest.mark.parametrize(
    ("setup", "name", "message"),
    [
        ("CREATE VIEW some_roads AS SELECT * FROM roads WHERE id < 3", "some_roads", "is a view"),
        ("CREATE TABLE north (PRIMARY KEY (id)) INHERITS (roads)", "north", "a part of roads"),
        ("CREATE TABLE north () INHERITS (roads); INSERT INTO north TABLE roads", "roads", "repeat a key"),
        ("ALTER TABLE roads ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY", "roads", "row-level security"),
        ("REVOKE UPDATE ON roads FROM CURRENT_USER", "roads", "may not update"),
        ("ALTER TABLE roads ADD centre geometry", "roads", "several geometry columns"),
        ("ALTER TABLE roads DROP geom", "roads", "no geometry column"),
        ("SELECT UpdateGeometrySRID('roads', 'geom', 0)", "roads", "no coordinate system"),
        (
            "ALTER TABLE roads ALTER geom TYPE geometry; INSERT INTO roads (geom) VALUES ('POINT(0 0)')",
            "roads",
            "mixes",
        ),
    ],
)
def test_a_table_that_cannot_be_written_safely_is_refused(host, in_place, setup, name, message):
    host.execute(setup)
    with pytest.raises(UserError, match=message):
        in_place(name)


def test_the_remedy_for_a_missing_key_works(host, in_place):
    host.execute("ALTER TABLE roads DROP CONSTRAINT roads_pkey")
    with pytest.raises(UserError, match="no primary key") as caught:
        in_place()
    host.execute(caught.value.hint.removeprefix("Add one: ").removesuffix("."))
    assert in_place() == (4, 1)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--write-back"], "INPUT is a file"),
        (["--db", "x"], "--from URL"),
        (["--from", "x", "--layer", "a"], "a table"),
    ],
)
def test_the_options_for_files_and_tables_do_not_mix(cli, tmp_path, more, message):
    assert message in cli("adapt", "roads", "--dtm", "a.tif", "--output", tmp_path / "o.gpkg", *more).stderr


def test_lengths_follow_a_write_back_and_its_restoring(host, plain_url, cli, street_dtm, tmp_path):
    host.execute("""UPDATE roads SET geom = ST_AddPoint(geom, ST_Translate(ST_Centroid(geom), id * 0.7, id * 0.7), 1);
                    ALTER TABLE roads ADD km numeric(9, 6), ADD metres float8;
                    UPDATE roads SET km = ST_Length(geom) / 1000, metres = ST_Length(geom)""")
    before, output = layer_bytes(host), tmp_path / "o.gpkg"
    for _ in range(2):
        cli(
            "adapt",
            "roads",
            "--from",
            plain_url,
            "--dtm",
            street_dtm,
            "--output",
            output,
            "--write-back",
            "--overwrite",
        )
    assert not set(layer_bytes(host)) & set(before)
    assert one(host, "SELECT max(abs(km * 1000 - ST_Length(geom)) + abs(metres - ST_Length(geom))) FROM roads") < 0.001
    cli("restore", output, "--table", "roads", "--db", plain_url)
    assert layer_bytes(host) == before


def test_a_table_that_nobody_named_holds_its_junction_and_a_backup_does_not(host, plain_url, cli, street_dtm, tmp_path):
    host.execute("""CREATE TABLE tracks AS SELECT * FROM roads WHERE id = 3; DELETE FROM roads WHERE id = 3;
                    CREATE TABLE backup AS TABLE roads;
                    CREATE TABLE elsewhere AS SELECT 'SRID=4326;LINESTRING(170 -40, 171 -40)'::geometry AS geom""")
    output = tmp_path / "o.gpkg"
    cli("adapt", "roads", "--from", plain_url, "--dtm", street_dtm, "--output", output, "--write-back")
    assert joined_pairs([*geometries(host), *geometries(host, "tracks")]) == {(0, 1), (0, 3), (1, 3)}
    assert exact(host)[2] != exact(host, "backup")[2]
    flags = read_layer(output, "roads").attributes["qa_flags"].to_pylist()
    assert ["other_table" in codes for codes in flags] == [True, True, False]
