"""Accuracy and speed of measure_roads, on the synthetic village and on the real sites. It uses the private server."""

import argparse
import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psycopg
import shapely
from pyogrio.raw import read

from benchmarks.cases import sites_argument
from pgsnakes._cli import build_app
from pgsnakes._common.progress import console
from pgsnakes._postgres.connection import open_connection
from pgsnakes._postgres.server.private import PrivateServer
from pgsnakes._synthetic.ground import CAMBER, SHOULDER_WIDTH
from pgsnakes._synthetic.village import village

ALSROADS_WIDTH = 8.2


@contextlib.contextmanager
def loaded(roads: Path, *lidar: str | Path) -> Iterator[psycopg.Connection]:
    """A throw-away database with the table `roads`, and a survey from these arguments of load-lidar."""
    with PrivateServer().scratch() as url, open_connection(url) as db:
        for command in (["load-lidar", "site", *lidar], ["load-vector", roads, "--table", "roads"]):
            with contextlib.redirect_stdout(io.StringIO()):
                build_app()([*map(str, command), "--db", url], standalone_mode=False)
        yield db


def table(db: psycopg.Connection, query: str, *arguments: object) -> np.ndarray:
    """The columns of a query of numbers, with NaN for NULL."""
    return np.array(db.execute(query, arguments or None).fetchall(), float).T


def synthetic(cell: float, layers: tuple[str, ...]) -> None:
    made = village(cell=cell)
    with tempfile.TemporaryDirectory() as folder:
        files = made.write(Path(folder))
        with loaded(files["truth"], *(part for layer in layers for part in (f"--{layer}", files[layer]))) as db:
            db.execute("SELECT measure_roads('roads')")
            width, cross_slope = table(db, "SELECT width, cross_slope FROM roads_measures ORDER BY feature_key")
    error, ditch = width - [road.width for road in made.roads], np.array([road.edge == "ditch" for road in made.roads])
    print(
        f"village, {cell} m cells, {' and '.join(layers)}: largest error of width {np.abs(error[~ditch]).max():.2f} m, "
        f"with ditches behind {SHOULDER_WIDTH} m shoulders {np.abs(error[ditch]).max():.2f} m; "
        f"of cross slope {np.abs(cross_slope - 100 * CAMBER).max():.2f} points"
    )


def delft(site: Path) -> None:
    """Each surveyed width against the road, and the section, nearest to it."""
    _, _, places, (surveyed,) = read(site / "reference.gpkg", columns=["width"])
    nearest = """SELECT (SELECT width FROM roads_{} ORDER BY geom <-> ST_SetSRID(p::geometry, 28992) LIMIT 1)
                 FROM unnest(%s::text[]) p"""
    clouds = (part for cloud in sorted(site.glob("*.laz")) for part in ("--points", cloud))
    with loaded(site / "roads.gpkg", *clouds, "--lidar-crs", "EPSG:28992") as db:
        for start in ("as mapped", "adapted"):
            db.execute("SELECT measure_roads('roads')")
            for view in ("measures", "sections"):
                error = table(db, nearest.format(view), shapely.to_wkt(shapely.from_wkb(places)).tolist())[0] - surveyed
                print(
                    f"delft {start}, {view}: a width at {np.isfinite(error).mean():.0%} of {len(error)} places, "
                    f"median error {np.nanmedian(np.abs(error)):.2f} m, 90 % within "
                    f"{np.nanpercentile(np.abs(error), 90):.2f} m, bias {np.nanmedian(error):+.2f} m"
                )
            db.execute("SELECT adapt_network('roads')")


def quebec(site: Path) -> None:
    with loaded(site / "roads.gpkg", "--dtm", site / "dtm.tif") as db:
        db.execute("SELECT adapt_network('roads')")
        for start in ("adapted", "moved 150 m into the forest"):
            (seconds,) = table(db, "SELECT seconds FROM measure_roads('roads')")[0]
            width, share, length = table(db, "SELECT width, measured_share, length_3d FROM roads_measures")[:, 0]
            print(
                f"quebec {start}: width {width:.1f} m (ALSroads {ALSROADS_WIDTH} m), both borders on {share:.0%}, "
                f"{length / 1000 / seconds:.1f} km/s"
            )
            db.execute("UPDATE roads SET geom = ST_Translate(geom, -150, 0)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.road_measures", description=__doc__)
    sites_argument(parser, required=False)
    sites = parser.parse_args().sites
    console.quiet = True
    synthetic(0.5, ("dtm", "intensity"))
    synthetic(0.5, ("dtm",))
    synthetic(1.0, ("dtm", "intensity"))
    synthetic(1.0, ("dtm",))
    if sites:
        delft(sites / "delft")
        quebec(sites / "quebec")
