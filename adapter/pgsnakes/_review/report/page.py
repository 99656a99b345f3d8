"""From a run to the text of its page."""

import json
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.style
import psycopg

from pgsnakes._common.version import __version__
from pgsnakes._postgres.connection import plain_formats
from pgsnakes._review import drawing
from pgsnakes._review.report import pictures, windows
from pgsnakes._review.report.facts import Facts, read_facts
from pgsnakes._review.report.terrain import Terrain

_MAP_PIXELS, _PLACE_PIXELS = 1280, 480
_LONGEST_TEXT = 300

# The statistics do not know a fresh run, and a nested loop chosen for its "one row" would take hours.
_SETTINGS = """
    SELECT set_config('search_path', extnamespace::regnamespace::text, true),
           set_config('enable_nestloop', 'off', true), set_config('jit', 'off', true)
    FROM pg_catalog.pg_extension WHERE extname = 'postgis'
"""


def render(connection: psycopg.Connection, run_id: int, max_places: int) -> str:
    with connection.transaction(force_rollback=True), plain_formats(connection), matplotlib.style.context("default"):
        connection.execute(_SETTINGS)
        facts = read_facts(connection, run_id, max_places)
        maps = _maps(connection, facts) if facts.totals.features else None
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"count": "{:,}".format, "metres": _metres, "utc": _utc, "short": _short, "json": _json}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    colours = {"before": drawing.BEFORE, "after": drawing.AFTER, "flagged": pictures.FLAGGED}
    colours |= {"proposed": pictures.PROPOSED, "hatch": pictures.HATCH}
    colours |= {"no_lidar": pictures.NO_LIDAR, "building": pictures.BUILDING, "doubt": ", ".join(pictures.DOUBT)}
    return template.render(**vars(facts), maps=maps, colours=colours, version=__version__)


def _maps(connection: psycopg.Connection, facts: Facts) -> dict[str, Any]:
    unit = facts.totals.unit
    spots = [windows.around_place(place, unit, _PLACE_PIXELS) for place in facts.places]
    whole = detail = windows.whole_run(facts, _MAP_PIXELS)
    locator = None
    if whole.size.max() * unit > windows.LARGEST_MAP:
        detail = windows.most_moved(connection, facts, _MAP_PIXELS)
        content = (
            windows.read_features(connection, facts, [whole])[0]
            if facts.totals.features <= windows.MAX_FEATURES
            else windows.doubt_by_cell(connection, facts, whole)
        )
        locator = pictures.draw_locator(whole, content, unit, detail, facts.places)
    features, *near = windows.read_features(connection, facts, [detail, *spots])
    terrain = Terrain(connection, facts.survey, facts.totals.srid)
    relief = terrain.relief(detail)
    return {
        "locator": locator,
        "overlay": pictures.draw_overlay(detail, relief, features, unit, facts.places),
        "left_out": features.left_out,
        "places": [
            (place, pictures.draw_place(spot, terrain.relief(spot), around, unit, place))
            for place, spot, around in zip(facts.places, spots, near, strict=True)
        ],
        "no_relief": terrain.problem,
    }


def _metres(length: float) -> str:
    return f"{length:,.1f}\N{NO-BREAK SPACE}m"


def _utc(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
