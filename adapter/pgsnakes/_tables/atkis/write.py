"""Writing a delivery back as NAS: its files as they came, with the coordinates that its tables have now."""

import gzip
import io
import mmap
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, cast
from xml.etree.ElementTree import Element

import numpy as np
import psycopg
import shapely
from psycopg.sql import Literal
from pyproj import Transformer
from pyproj.exceptions import ProjError

from pgsnakes._common import drafts
from pgsnakes._common.errors import UserError
from pgsnakes._common.progress import say, track
from pgsnakes._common.scratch import scratch_folder
from pgsnakes._features.catalogue import OBJECT_TYPES
from pgsnakes._files.atkis import gml, nas
from pgsnakes._files.atkis.courses import Drawing, drawings
from pgsnakes._files.atkis.document import Document
from pgsnakes._files.atkis.elements import START, LocatingStream, is_object
from pgsnakes._files.atkis.objects import Original
from pgsnakes._files.atkis.redraw import DECIMALS, redraw
from pgsnakes._tables.atkis.record import Record, statement

FILE_SUFFIXES = (".xml", ".nas", ".gz")

_WRAPPERS = ("featureMember", "member", "Insert", "Replace", *nas.ENDINGS)
"""The elements that are there only for the objects in them."""
_OBJECTS = """
    SELECT object_id, o.begins AT TIME ZONE 'UTC', o.wkb,
           CASE WHEN NOT ST_IsEmpty(t.geom)
                THEN ST_AsBinary(ST_Transform(ST_Force2D(ST_CurveToLine(t.geom)), {srid})) END
    FROM (SELECT * FROM {delivery_objects} WHERE layer = {layer}) o FULL JOIN {table} t USING (object_id) ORDER BY 1
"""

Changed = Mapping[str, tuple[datetime, Drawing]]
"""By identifier: when the version that was loaded began, and how it is drawn now."""


class _Row(NamedTuple):
    table: str
    key: str
    begins: datetime
    loaded: bytes
    wkb: bytes


def require_writable(path: Path, files: int, overwrite: bool) -> None:
    """Refuse a file, an archive or a folder that cannot take a delivery of so many files."""
    suffix = path.suffix.lower()
    if not files:
        raise UserError("the delivery did not come as NAS alone, so it cannot go back as NAS", "Write a GeoPackage.")
    if suffix in FILE_SUFFIXES and files > 1:
        raise UserError(f"the delivery has {files} files", "Write them to an archive OUT.zip, or to a new folder.")
    if suffix:
        drafts.require_writable(path, "file", suffix, overwrite)
    elif path.exists():
        raise UserError(f"{path} already exists", "Name a new folder. No folder is ever replaced.")
    else:
        drafts.require_writable(path, "folder", suffix, overwrite)


def write_nas(
    connection: psycopg.Connection,
    record: Record,
    path: Path,
    only: Mapping[str, Collection[str]] | None,
    coordinates_only: bool,
) -> tuple[dict[str, int], list[str]]:
    """Write all objects, or `only` those with some identifiers of each table. The caller holds a snapshot.

    Rows that were added or deleted are refused, or with `coordinates_only` passed over. Returns the number of objects
    written of each table, and the identifiers passed over.
    """
    rows, others = _read_rows(connection, record)
    if others:
        problem = f"NAS takes only new coordinates, but {min(others.values())} ({len(others)} such changes in all)"
        if not coordinates_only:
            raise UserError(problem, "Write a GeoPackage, which has them, or pass them over with --coordinates-only.")
        say(f"NOTICE: {problem}. These changes are not in the output.")
    written = [row for row in rows if only is None or row.key in only[row.table]]
    changed, kept = _changed(rows), None if only is None else {row.key: row.begins for row in written}
    operations = [Transformer.from_pipeline(operation) for operation in record.operations]
    taken: set[str] = set()
    with drafts.drafted(path) as draft, scratch_folder() as scratch, ExitStack() as stack:
        archive = None
        if path.suffix.lower() == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED))
        for original in track(record.files(connection), "Writing NAS", record.count_files(connection)):
            name, is_packed = _free_name(original.name, taken), original.is_packed
            with ExitStack() as files:
                target: IO[bytes]
                if archive:
                    target = files.enter_context(archive.open(name, "w", force_zip64=True))
                elif path.suffix:
                    target, is_packed = files.enter_context(draft.open("wb")), path.suffix.lower() == ".gz"
                else:
                    (draft / name).parent.mkdir(parents=True, exist_ok=True)
                    target = files.enter_context((draft / name).open("wb"))
                if is_packed:
                    target = cast(IO[bytes], files.enter_context(gzip.GzipFile("", "wb", 6, target, mtime=0)))
                target = files.enter_context(io.BufferedWriter(cast(io.RawIOBase, target), 2**20))
                target.writelines(_rewritten(original, scratch, changed, kept, operations))
    return dict.fromkeys(record.roles, 0) | Counter(row.table for row in written), list(others)


def _free_name(name: str, taken: set[str]) -> str:
    """A name that stays inside the output, and that no other file has."""
    name = "/".join(
        part for part in PurePosixPath(name.replace("\\", "/")).parts if part.strip("./") and ":" not in part
    )
    while name.lower() in taken:
        name = f"{len(taken) + 1}/{name}"
    taken.add(name.lower())
    return name


def _read_rows(connection: psycopg.Connection, record: Record) -> tuple[list[_Row], dict[str, str]]:
    """The objects that had and have a geometry, and by identifier what has become of the others."""
    rows, others = [], {name: f"table {record.schema}.{name} was dropped" for name in record.dropped}
    for table in record.layers:
        parts = {"srid": Literal(record.srid), "layer": Literal(table.name), "table": table.identifier}
        for key, begins, old, new in connection.execute(
            statement(_OBJECTS, record.schema, False, **parts), binary=True
        ):
            if old and new:
                rows.append(_Row(table.name, key, begins or datetime.min, old, new))
            elif old or new:
                others[key] = f"{key} was {'deleted from' if old else 'added to'} {table}"
    return rows, others


def _changed(rows: list[_Row]) -> Changed:
    if not (chosen := [index for index, row in enumerate(rows) if row.wkb != row.loaded]):
        return {}
    before, after = shapely.from_wkb([row.loaded for row in rows]), shapely.from_wkb([row.wkb for row in rows])
    for row, shape in zip(rows, after, strict=True):
        if shape.geom_type == "GeometryCollection" or not np.isfinite(shapely.get_coordinates(shape)).all():
            raise UserError(f"object {row.key} is no point, line or area", "Correct its geometry.")
    found = zip(chosen, drawings(before, after, chosen), strict=True)
    return {rows[index].key: (rows[index].begins, drawing) for index, drawing in found}


def _rewritten(
    original: Original,
    scratch: Path,
    changed: Changed,
    kept: Mapping[str, datetime] | None,
    operations: list[Transformer],
) -> Iterator[bytes]:
    with (scratch / "original").open("w+b") as stream:
        stream.writelines(map(zlib.decompress, original.chunks))
        stream.seek(0)
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
            document = Document(data)
            if changed or kept is not None:
                _edit(document, LocatingStream(stream, {*OBJECT_TYPES, "Envelope"}), changed, kept, operations)
            yield from document.chunks()


def _edit(
    document: Document,
    elements: LocatingStream,
    changed: Changed,
    kept: Mapping[str, datetime] | None,
    operations: list[Transformer],
) -> None:
    envelopes, boxes, last_kept = [], [], -1
    for element in elements:
        if element.tag == "Envelope":
            envelopes.append(element)
        elif element.tag in _WRAPPERS:
            if kept is not None and last_kept < int(element.attrib[START]):
                document.remove(element)
        elif len(element) and (element.tag in OBJECT_TYPES or is_object(element.tag, element.attrib)):
            key, life, geometry = nas.identifier_of(element), nas.life_of(element), element.find("position/*")
            if kept is not None and life != (kept.get(key), False):
                document.remove(element)
                continue
            last_kept = int(element.attrib[START])
            if key in changed and life == (changed[key][0], False) and geometry is not None:
                try:
                    old, new = redraw(document, geometry, changed[key][1], operations)
                except (ValueError, ProjError) as error:
                    raise UserError(
                        f"{element.tag} {key} cannot be written: {error}", "Correct its geometry."
                    ) from error
                boxes.append([old.min(axis=0), old.max(axis=0), new.min(axis=0), new.max(axis=0)])
                for envelope in element.iter("Envelope"):
                    _widen(document, envelope, np.array(boxes[-1:]))
    for envelope in envelopes if boxes else ():
        _widen(document, envelope, np.array(boxes))


def _widen(document: Document, envelope: Element, boxes: np.ndarray) -> None:
    """Let an envelope that held some objects hold them still. Each has its old and its new two corners in `boxes`."""
    if len(envelope) != 2:
        return
    low, high = words = [(corner.text or "").split() for corner in envelope]
    corners = np.array([low[:2], high[:2]], float)
    if (corners[0] > boxes[:, 0]).any() or (corners[1] < boxes[:, 1]).any():
        return
    decimals = DECIMALS[gml.is_in_degrees(corners[0])]
    wanted = np.array([boxes[:, 2].min(axis=0), boxes[:, 3].max(axis=0)]).round(decimals)
    for corner, own, old, new, sign in zip(envelope, words, corners, wanted, (-1, 1), strict=True):
        if (beyond := np.flatnonzero(sign * (new - old) > 0)).size:
            for axis in beyond:
                own[axis] = f"{new[axis]:.{decimals}f}"
            document.replace(corner, corner, f"{document.start_tag(corner)}{' '.join(own)}</{document.name(corner)}>")
