"""One version of pgsnakes with one input in a database."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import psycopg

from benchmarks.speed import backend
from benchmarks.speed.backend import Cost
from benchmarks.speed.features import RUN, Feature
from benchmarks.speed.land import Land
from benchmarks.speed.release import Version


@dataclass(frozen=True)
class Bench:
    version: Version
    land: Land
    url: str
    out: str

    def prepare(self, connection: psycopg.Connection, feature: Feature) -> None:
        """Leaves only the feature's own layers, since a run would take others for their neighbours."""
        connection.execute("DROP SCHEMA IF EXISTS work CASCADE; CREATE SCHEMA work")
        connection.execute("SELECT snakes.drop_survey(name) FROM snakes.surveys WHERE name <> 'lidar'")
        for layer in feature.layers:
            [(shape, srid)] = connection.execute(f"SELECT DISTINCT shape, srid FROM drawn.{layer}")
            connection.execute(f"""
                CREATE TABLE {layer} (id bigint PRIMARY KEY, geom geometry({shape}, {srid}));
                INSERT INTO {layer} SELECT id, ST_GeomFromWKB(wkb, srid) FROM drawn.{layer};
                CREATE INDEX ON {layer} USING gist (geom); ANALYZE {layer}""")
        if feature.before:
            connection.execute(feature.before)

    def time(self, connection: psycopg.Connection, feature: Feature) -> Cost:
        self.prepare(connection, feature)
        if feature.way == "SQL":
            return backend.cost_of(connection, feature.text)
        [(run,)] = connection.execute(f"SELECT {RUN}")
        names = {"land": self.land.folder, "out": self.out, "db": self.url, "run": run}
        if feature.way == "Python":
            return self.version.python(feature.text.format(dtm=str(self.land.folder / "dtm"), **names))
        for text in filter(None, (feature.command_before, feature.text)):
            cost = self.version.command(*(word.format(**names) for word in shlex.split(text)))
        return cost


@contextmanager
def bench(version: Version, land: Land) -> Iterator[Bench]:
    with version.server.scratch() as url, TemporaryDirectory() as out, psycopg.connect(url, autocommit=True) as db:
        version.command("load-lidar", "lidar", "--dtm", str(Path(land.folder, "dtm")), "--db", url)
        db.execute(f"CREATE SCHEMA drawn; ALTER DATABASE {db.info.dbname} SET search_path = work, public")
        for layer in land.layers:
            version.command("load-vector", f"{land.folder}/{layer}.gpkg", "--table", "loaded", "--db", url)
            db.execute(f"""
                CREATE TABLE drawn.{layer} AS
                SELECT row_number() OVER () AS id, ST_AsBinary(geom) AS wkb, GeometryType(geom) AS shape,
                       ST_SRID(geom) AS srid
                FROM public.loaded;
                DROP TABLE public.loaded""")
        yield Bench(version, land, url, out)
