"""Every feature, in each way that it can be used.

In a text, {land} stands for the folder of the input, {out} for one of results, and {db} for the database, which has the
survey `lidar` and the layers as they were drawn. Each layer that a feature names is a fresh table when it starts.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Feature:
    name: str
    way: Literal["SQL", "command", "Python"]
    text: str
    layers: tuple[str, ...] = ("roads",)
    before: str = ""
    """SQL that is not timed."""
    command_before: str = ""
    is_new: bool = False
    """Release 0.2.0 lacks it."""


ADAPT = "SELECT adapt_network('roads')"
RUN = "(SELECT max(run_id) FROM snakes.runs)"
ON_FILES = "--dtm {land}/dtm --overwrite --output {out}/result.gpkg"
READINGS = {verb: f"SELECT {verb}('roads')" for verb in ("measure_roads", "assess_roads")}
FIRST_PLACE = "snakes.next_place('roads')"
# A road that lies on open ground is sure to be flagged.
WITH_PLACES = f"""
    INSERT INTO roads (id, geom) SELECT -id, ST_Translate(geom, 64, 64) FROM roads WHERE mod(id, 8) = 2;
    SELECT snakes.create_qa_views('roads'); {ADAPT}"""
BESIDE = "ST_Translate(ST_LineInterpolatePoint(geom, 0.5), 3, 3)"
PIN = f"SELECT snakes.pin('roads', id, {BESIDE}) FROM roads WHERE id = 2"
MAP, LINES = ("roads", "streams", "rivers", "parcels"), "'{roads}', '{streams}', '{rivers}'"
ADAPT_MAP = f"SELECT adapt_map({LINES}, '{{parcels}}')"


def _in_all_ways(name: str, layer: str, call: str, command: str, function: str, is_new: bool) -> list[Feature]:
    """A verb on a table, on a file and on a frame. `is_new` is about the last two."""
    frame = f"geopandas.read_file('{{land}}/{layer}.gpkg')"
    program = f"import geopandas, pgsnakes; pgsnakes.{function.format(frame + ', dtm={dtm!r}')}"
    return [
        Feature(name, "SQL", f"SELECT {call}", (layer,), is_new=name == "find_missing"),
        Feature(name, "command", f"{command} {{land}}/{layer}.gpkg {ON_FILES}", (layer,), is_new=is_new),
        Feature(name, "Python", program, (layer,), is_new=is_new),
    ]


def _adapting(kind: str, call: str) -> list[Feature]:
    """A first run, and one on the same lidar and lines again."""
    layer, command = f"{kind}s", f"adapt --kind {kind}"
    first = _in_all_ways(f"adapt {layer}", layer, call, command, f"adapt({{}}, kind='{kind}')", False)
    on_result = f"{command} {{out}}/result.gpkg {ON_FILES.replace('result', 'again')}"
    return [
        *first,
        Feature(f"adapt {layer} again", "SQL", first[0].text, (layer,), first[0].text),
        Feature(f"adapt {layer} again", "command", on_result, (layer,), command_before=first[1].text),
    ]


FEATURES = [
    Feature("load grids", "command", "load-lidar grids --dtm {land}/dtm --replace --db {db}", ()),
    Feature("load points", "command", "load-lidar cloud --points {land}/points --replace --db {db}", ("parcels",)),
    Feature(
        "load vectors", "command", "load-vector {land}/parcels.gpkg --table copy --replace --db {db}", ("parcels",)
    ),
    *_adapting("road", "adapt_network('roads')"),
    Feature("adapt roads as a job", "command", "run roads --db {db}"),
    Feature("adapt one road", "command", f"adapt {{land}}/one_road.gpkg {ON_FILES}", ("one_road",)),
    *_adapting("stream", "adapt_network('streams', kind => 'stream')"),
    *_adapting("river", "adapt_rivers('rivers')"),
    Feature("adapt_map without followers", "SQL", f"SELECT adapt_map({LINES})", MAP[:3], is_new=True),
    Feature("adapt_map", "SQL", ADAPT_MAP, MAP, is_new=True),
    Feature("pin with followers", "SQL", PIN, MAP, ADAPT_MAP, is_new=True),
    Feature("rubber_sheet", "SQL", f"SELECT rubber_sheet('parcels', {RUN})", ("roads", "parcels"), ADAPT),
    *_in_all_ways("measure_roads", "roads", "measure_roads('roads')", "measure", "measure({})", True),
    *_in_all_ways("assess_roads", "roads", "assess_roads('roads')", "assess", "assess({})", True),
    *(Feature(f"{verb} again", "SQL", call, before=call) for verb, call in READINGS.items()),
    *_in_all_ways("find_bridges", "roads", "snakes.find_bridges('roads')", "find-bridges", "find_bridges({})", True),
    *_in_all_ways("find_missing", "roads", "find_missing('roads')", "find-missing", "find_missing({})", True),
    Feature("build_topology", "SQL", "SELECT snakes.build_topology('roads')"),
    Feature("revert_run", "SQL", f"SELECT snakes.revert_run({RUN})", before=ADAPT),
    Feature("next_place", "SQL", f"SELECT {FIRST_PLACE}", before=WITH_PLACES),
    Feature("accept_place", "SQL", f"SELECT snakes.accept_place({FIRST_PLACE})", before=WITH_PLACES),
    Feature("reject_place", "SQL", f"SELECT snakes.reject_place({FIRST_PLACE})", before=WITH_PLACES),
    Feature("pin", "SQL", PIN, before=ADAPT),
    Feature(
        "watched edit",
        "SQL",
        f"UPDATE roads SET geom = ST_MakeLine(ARRAY[ST_StartPoint(geom), {BESIDE}, ST_EndPoint(geom)]) WHERE id = 2",
        before=f"{ADAPT}; SELECT snakes.watch('roads')",
    ),
    Feature("export", "command", "export roads --overwrite --output {out}/export.gpkg --db {db}", before=ADAPT),
    Feature("report", "command", "report {run} --overwrite --output {out}/report.html --db {db}", before=WITH_PLACES),
]
