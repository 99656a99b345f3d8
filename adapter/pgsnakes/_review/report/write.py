"""A report as a file, written whole or not at all."""

import os
from pathlib import Path

import psycopg

from pgsnakes._common.drafts import drafted
from pgsnakes._common.errors import UserError
from pgsnakes._review.report import MAX_PLACES
from pgsnakes._review.report.facts import rows
from pgsnakes._review.report.page import render

_SIGNATURE = b'<meta name="generator" content="pgsnakes '
_FIRST_LAYER = """
    SELECT CASE WHEN r.operation = 'adapt_map' THEN (SELECT min(run_id) FROM snakes._network_runs(r)) ELSE r.run_id END
    FROM snakes._run(%(run)s::bigint) r
"""
"""A map is reported by its first layer, whose page names the runs of the others."""


def write_report(connection: psycopg.Connection, run_id: int, path: Path, places: int, overwrite: bool) -> None:
    if not 0 <= places <= MAX_PLACES:
        raise UserError(f"a report cannot show {places} places", f"Give a number from 0 to {MAX_PLACES}.")
    require_writable(path, overwrite)
    [(run_id,)] = rows(connection, _FIRST_LAYER, run=run_id)
    page = render(connection, run_id, places)
    with drafted(path) as draft:
        draft.write_text(page, "utf-8")
        require_writable(path, overwrite)


def require_writable(path: Path, overwrite: bool) -> None:
    """An earlier report may go, because its run can be reported again."""
    if path.suffix.lower() not in (".html", ".htm") or (path.exists() and not path.is_file()):
        raise UserError(f"the output {path} is not an HTML file", "Give a file name that ends in .html.")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise UserError(f"cannot write to the folder {path.parent}", "Create it, or choose another.")
    if path.exists() and not overwrite:
        with path.open("rb") as stream:
            head = stream.read(500)
        if head and _SIGNATURE not in head:
            raise UserError(f"{path} exists and is not a report", "Choose another name, or give --overwrite.")
