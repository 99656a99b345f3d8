"""Thesis Table 19 on synthetic bridges, and the bridges of Delft. It uses the private server."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import shapely
from pyogrio.raw import read

from benchmarks.cases import sites_argument
from benchmarks.road_measures import loaded, table
from pgsnakes._common.progress import console
from pgsnakes._synthetic.bridge import render_bridge
from pgsnakes._synthetic.objects import Road, curve
from pgsnakes._synthetic.village import write_vectors

STRAIGHT = Road(shapely.LineString([(-70, -25), (70, 25)]), 7, "plain")
BENT = Road(curve([(-70, 30), (-25, 5), (25, -5), (70, 10)]), 6, "plain")
VALLEY = shapely.LineString([(15, -60), (-15, 60)])
CASES: dict[str, tuple[Road, Road | shapely.LineString, bool]] = {
    "straight road over a valley": (STRAIGHT, VALLEY, True),
    "bent road over a valley": (BENT, shapely.LineString([(-5, -60), (5, 60)]), True),
    "underpass": (STRAIGHT, Road(VALLEY, 6, "plain"), True),
    "underpass at 36 degrees": (STRAIGHT, Road(shapely.LineString([(-40, -60), (40, 60)]), 6, "plain"), True),
    "deck only in the DSM": (STRAIGHT, VALLEY, False),
}
CLASSIC = {"method": "thesis", "internal": "classic", "alpha": 0.1, "beta": 0.2}
"""Thesis Table 18."""
METHODS = {
    "classic without": {**CLASSIC, "nu": 0},
    "with": CLASSIC,
    "rigid without": {"method": "thesis", "nu": 0},
    "with ": {"method": "thesis"},
    "default": {},
}
SHIFT = np.array([6, -6])
ADD_SPANS = "INSERT INTO snakes.survey_layers VALUES ('site', 'bridges', 'public', 'spans', 'geom', false)"


def rms(lines: np.ndarray, truth: list[shapely.LineString]) -> float:
    """Without the outer tenths, where a line that slid along its road sticks out."""
    places = shapely.line_interpolate_point(lines[:, None], np.linspace(0.1, 0.9, 60), normalized=True)
    return float(np.sqrt(np.mean(shapely.distance(places, np.array(truth)[:, None]) ** 2)))


def table_19(name: str, road: Road, below: Road | shapely.LineString, deck_in_dtm: bool) -> None:
    truth = [road.line, below.line] if isinstance(below, Road) else [road.line]
    mapped = shapely.transform(truth, lambda xy: xy + SHIFT)
    with tempfile.TemporaryDirectory() as folder:
        files = render_bridge(road, below, deck_in_dtm=deck_in_dtm).write_geotiffs(Path(folder))
        write_vectors(Path(folder) / "roads.gpkg", list(mapped), [""] * len(mapped))
        lidar = [part for layer in ("dtm", "dsm", "intensity") for part in (f"--{layer}", files[layer])]
        with loaded(Path(folder) / "roads.gpkg", *lidar) as db:
            if len(truth) == 1:
                db.execute("CREATE TABLE spans AS SELECT ST_LineSubstring(geom, 0.4, 0.6) AS geom FROM roads")
                db.execute(ADD_SPANS)
            figures = [f"start {rms(mapped, truth):.2f}"]
            for method, options in METHODS.items():
                with db.transaction(force_rollback=True):
                    db.execute("SELECT adapt_network('roads', options => %s)", [json.dumps(options)])
                    after = [data for (data,) in db.execute("SELECT geom FROM roads ORDER BY fid")]
                figures.append(f"{method.strip()} {rms(shapely.from_wkb(after), truth):.2f}")
    print(f"{name}: {', '.join(figures)}")


def delft(site: Path) -> None:
    """From crossings with the one mapped canal, and from the surveyed bridges as misplaced structures."""
    surveyed, water = (shapely.from_wkb(read(site / f"surveyed_{name}.gpkg")[2]) for name in ("bridges", "water"))
    clouds = (part for cloud in sorted(site.glob("*.laz")) for part in ("--points", cloud))
    with loaded(site / "roads.gpkg", *clouds, "--lidar-crs", "EPSG:28992") as db:
        # The outlines of the water stop at the bridges, so they are closed first.
        for name, shapes in (("canals", [shapely.union_all(water).buffer(10).buffer(-10.5)]), ("spans", surveyed)):
            made = f"CREATE TABLE {name} AS SELECT ST_GeomFromWKB(unnest(%s::bytea[]), 28992) AS geom"
            db.execute(made, [shapely.to_wkb(shapes).tolist()])
        for layer in ("roads", "canals", "spans"):
            db.execute(f"UPDATE {layer} SET geom = ST_Translate(geom, -10, -10)")
        for candidates, crossing in (("crossings", "canals"), ("structures", None)):
            if crossing is None:
                db.execute(ADD_SPANS)
            call = "SELECT found, not_found FROM snakes.find_bridges('roads', crossing => %s)"
            found, not_found = table(db, call, crossing)[:, 0]
            centres = shapely.points(table(db, "SELECT ST_X(c), ST_Y(c) FROM roads_bridges, ST_Centroid(geom) c").T)
            off = shapely.distance(shapely.centroid(surveyed)[:, None], centres).min(axis=1)
            print(
                f"delft shifted (-10, -10), from {candidates}: {found:.0f} found and {not_found:.0f} not; "
                f"the three surveyed centres are {off.round(1)} m from one"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bridge_cases", description=__doc__)
    sites_argument(parser, required=False)
    sites = parser.parse_args().sites
    console.quiet = True
    for name, case in CASES.items():
        table_19(name, *case)
    if sites:
        delft(sites / "delft")
