"""GeoDataFrames in and out, and the loaders as Python calls."""

import logging

import geopandas
import pandas as pd
import psycopg
import pytest
import shapely
from psycopg.conninfo import make_conninfo
from psycopg.rows import dict_row

import pgsnakes
from tests.support.nas_files import curve, item, nas
from tests.support.streets import CENTRE, misplaced
from tests.support.terrain import FORK, SRID, add_terrain, joined_pairs, one, rows


def fork(**columns):
    return geopandas.GeoDataFrame(columns, geometry=misplaced(FORK), crs=SRID)


def test_a_frame_in_degrees_comes_back_adapted_and_otherwise_as_it_was(server, street_dtm, tmp_path):
    shapes = misplaced([*FORK, "LINESTRING(80 260, 240 260)", "POINT(100 100)", None])
    frame = geopandas.GeoDataFrame(
        {
            "highway": ["a", ["b", "c"], None, 4, 5.5, {"d": 1}],
            "underground": [False, False, False, True, False, False],
            "lanes": pd.array([1, None, 3, 4, 5, 6], "UInt8"),
            "seen": pd.to_datetime(["2020-01-01T10:00:00.123456789"] * 5 + [None], utc=True),
            "kind": pd.Categorical(list("xyxyxy")),
            7: [2**63 + 1] * 6,
            "qa_shift": list("abcdef"),
            "way": shapes,
        },
        geometry="way",
        crs=SRID,
    ).to_crs(4326)
    frame["centre"] = geopandas.GeoSeries([shapely.Point(1, 2)] * 6)
    frame.index = pd.MultiIndex.from_tuples([(9, "u"), (9, "u"), (3, "v"), (2, "w"), (1, "w"), (0, "w")])
    original = frame.copy()

    result = pgsnakes.adapt(frame, dtm=str(street_dtm), search_radius=20, report=tmp_path / "report.html")

    pd.testing.assert_frame_equal(frame, original)
    kept = result.iloc[:, :9].rename(columns={"qa_shift_1": "qa_shift"})
    pd.testing.assert_frame_equal(pd.DataFrame(kept).drop(columns="way"), pd.DataFrame(frame).drop(columns="way"))
    assert (result.crs, result.active_geometry_name) == (frame.crs, "way")
    assert result.way.to_wkb().tolist()[3:] == frame.way.to_wkb().tolist()[3:]
    assert joined_pairs(result.way.tolist()[:3]) == {(0, 1), (0, 2), (1, 2)}
    assert shapely.Point(result.to_crs(SRID).way.iloc[0].coords[-1]).distance(shapely.Point(CENTRE)) < 1.5
    assert result.qa_status.isna().tolist() == [False] * 4 + [True] * 2
    assert result.qa_shift.iloc[0] == pytest.approx(5, abs=1.5)
    assert "<html" in (tmp_path / "report.html").read_text()


def test_the_end_coordinates_of_routing_edges_follow(server, street_dtm):
    frame = fork(x1=[line.coords[0][0] for line in misplaced(FORK)])
    result = pgsnakes.adapt(frame, dtm=street_dtm)
    assert result.x1.tolist() == [line.coords[0][0] for line in result.geometry] != frame.x1.tolist()


def test_another_server_keeps_nothing_and_a_frame_off_the_lidar_gets_a_warning(db, db_url, street_dtm):
    census = "SELECT (SELECT count(*) FROM pg_class), (SELECT count(*) FROM snakes.surveys), count(*) FROM snakes.runs"
    before = rows(db, census)
    mislabelled = fork().to_crs(4326).set_crs(SRID, allow_override=True)
    with pytest.warns(UserWarning, match="No feature lies on the lidar.*frame.crs and lidar_crs"):
        result = pgsnakes.adapt(mislabelled, dtm=[street_dtm], db=db_url)
    assert result.qa_status.tolist() == ["no_data"] * 3
    assert rows(db, census) == before


@pytest.mark.parametrize(
    ("frame", "keywords", "error", "message"),
    [
        (fork().geometry, {}, pgsnakes.UserError, "GeoSeries is not a GeoDataFrame"),
        (fork().set_crs(None, allow_override=True), {}, pgsnakes.UserError, "set_crs"),
        (fork().iloc[:0], {}, pgsnakes.UserError, "no geometry to adapt"),
        (fork().set_geometry(fork().centroid), {}, pgsnakes.UserError, "which kind road cannot adapt"),
        (fork(), {"height_unit": "yard"}, pgsnakes.UserError, "Give one of m, ft"),
        (fork(), {"dem": "a.tif"}, TypeError, "'dem'"),
    ],
)
def test_mistakes_are_named_in_the_words_of_python(frame, keywords, error, message):
    with pytest.raises(error, match=message):
        pgsnakes.adapt(frame, dtm="absent.tif", **keywords)


def test_a_line_in_degrees_does_not_come_back_without_a_word(tx, caplog):
    add_terrain(tx)
    api, line = pgsnakes.Database(tx), fork().to_crs(4326).geometry[0]
    with caplog.at_level(logging.WARNING, "pgsnakes"):
        api.adapt_geometry(misplaced(FORK)[0])
        assert caplog.text == ""
        assert api.adapt_geometry(line).equals_exact(line, 0)
    assert "lies outside survey synthetic" in caplog.text
    assert "look like degrees" in caplog.text


def test_the_loaders_work_in_the_transaction_of_a_users_own_connection(db, db_url, street_dtm, tmp_path):
    db.execute("CREATE SCHEMA maps")
    frame = fork(seen=pd.to_datetime(["2020-01-01"] * 3), tags=[{"a": 1}, None, {}]).rename_axis("edge").to_crs(4326)
    frame[["geometry"]].to_file(tmp_path / "roads.geojson")
    delivery = nas(tmp_path / "a.xml", item("Fahrwegachse", "w", curve("500000 5700000 500100 5700000")))
    url = make_conninfo(db_url, options="-c search_path=maps")
    with psycopg.connect(url, row_factory=dict_row, cursor_factory=psycopg.RawCursor) as own:
        api = pgsnakes.Database(own)
        survey = api.load_lidar("s", dtm=street_dtm)
        assert (survey.srid, survey.cell_size, list(survey.tables)) == (SRID, 1, ["dtm"])
        assert api.load_vector(frame, '"My Roads"') == pgsnakes.LoadedTable(
            name='maps."My Roads"', features=3, srid=SRID
        )
        assert api.load_vector(tmp_path / "roads.geojson", "roads", crs=3857).srid == 3857
        houses = geopandas.GeoDataFrame(geometry=[shapely.Point(CENTRE).buffer(5)], crs=SRID).to_crs(4326)
        near = api.load_lidar("near", dtm=[street_dtm], buildings=houses, near='"My Roads"', search_radius=10)
        assert sorted(near.tables) == ["buildings", "dtm"]
        assert api.load_atkis(delivery, "atkis")["roads"].features == 1
        with pytest.raises(pgsnakes.UserError, match="give replace to discard"):
            api.load_vector(frame, "roads")
        assert api.export("roads", tmp_path / "out.gpkg") == ["roads"]
        query = """SELECT edge, seen::text, tags, current_setting($1) AS path FROM "My Roads" ORDER BY 1"""
        first = {"edge": 0, "seen": "2020-01-01 00:00:00", "tags": {"a": 1}, "path": "maps"}
        assert own.execute(query, ["search_path"]).fetchone() == first
        assert one(db, "SELECT count(*) FROM pg_tables WHERE schemaname IN ('maps', 'atkis')") == 0
