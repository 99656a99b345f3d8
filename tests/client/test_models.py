"""The SQLAlchemy models against the real tables."""

import pytest
from geoalchemy2.shape import to_shape
from sqlalchemy import create_engine, func, select
from sqlalchemy.dialects import postgresql
from sqlalchemy.orm import Session

from pgsnakes import models
from pgsnakes.models import Change, Flag, Run, Survey
from tests.support.terrain import FORK, SRID, adapt, add_terrain, geometries, load_lines, one, rows

COLUMNS = """
    SELECT a.attname, replace(a.atttypid::regtype::text, 'name', 'text'), NOT a.attnotnull, a.attnum = ANY (k.conkey)
    FROM pg_attribute a JOIN pg_constraint k ON k.conrelid = a.attrelid AND k.contype = 'p'
    WHERE a.attrelid = %s::regclass AND a.attnum > 0 AND NOT a.attisdropped AND a.attname !~ '^_'
"""


@pytest.mark.parametrize("name", models.__all__)
def test_a_model_has_exactly_the_columns_of_its_table(tx, name):
    def type_of(column):
        return one(tx, "SELECT %s::regtype::text", column.type.compile(postgresql.dialect()))

    table = getattr(models, name).__table__
    declared = [(column.name, type_of(column), column.nullable, column.primary_key) for column in table.columns]
    assert sorted(declared) == sorted(rows(tx, COLUMNS, table.fullname))


def test_the_models_read_a_run(db, db_url):
    add_terrain(db)
    load_lines(db, [*FORK, "LINESTRING(900 0, 990 0)"])
    before = geometries(db)
    summary = adapt(db)
    engine = create_engine(db_url.replace("postgresql:", "postgresql+psycopg:"))
    with Session(engine) as session:
        run = session.get(Run, summary.run_id)
        assert session.get(Survey, run.survey).srid == SRID
        changes = sorted(run.changes, key=lambda change: change.feature_key)
        assert [to_shape(change.old_geom) for change in changes] == list(before)
        assert [to_shape(change.new_geom) for change in changes] == list(geometries(db))
        flag = session.scalars(select(Flag).where(Flag.code == "no_lidar")).one()
        assert flag in run.flags
        assert (flag.change.feature_key, flag.change.flags, flag.change.run) == ("4", ["no_lidar"], run)
        farthest = session.scalar(select(func.max(func.ST_HausdorffDistance(Change.old_geom, Change.new_geom))))
        assert farthest == pytest.approx(5, abs=1)
    engine.dispose()
