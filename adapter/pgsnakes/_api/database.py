"""One method for each public SQL function, with the same name, arguments and defaults."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self

import psycopg
import shapely

from pgsnakes._api.calls import Key, Keys, call
from pgsnakes._api.files import FileMethods
from pgsnakes._api.places import PlaceMethods
from pgsnakes._api.results import (
    Accuracy,
    AssessmentSummary,
    BridgeSummary,
    Comparison,
    Culvert,
    JobSummary,
    MeasureSummary,
    MissingSummary,
    RunSummary,
    Topology,
)
from pgsnakes._postgres.connection import connect as open_connection
from pgsnakes._review.report import DEFAULT_PLACES

Options = Mapping[str, Any]
LineKind = Literal["road", "stream"]


def connect(url: str | None = None) -> "Database":
    """Connect by a libpq connection string, or without one to the private server. Each call commits by itself."""
    database = Database(open_connection(url))
    database._owns_connection = True
    return database


class Database(FileMethods, PlaceMethods):
    """The extension in one database.

    Tables are named as in SQL: `roads`, or `atkis."Roads"`. Lengths are metres. The database's refusals are
    `psycopg.Error`s.
    """

    connection: psycopg.Connection[Any]

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        """Work on your own connection and in its transactions. Committing and closing are left to you."""
        self.connection = connection
        self._owns_connection = False

    def close(self) -> None:
        """Close the connection, if `connect` opened it."""
        if self._owns_connection:
            self.connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _row(self, name: str, /, **arguments: Any) -> dict[str, Any]:
        return call(self.connection, name, **arguments)[0]

    def _values(self, name: str, /, **arguments: Any) -> list[Any]:
        return [value for row in call(self.connection, name, **arguments) for value in row.values()]

    # Surveys

    def add_survey(
        self,
        name: str,
        dtm: str,
        *,
        dsm: str | None = None,
        intensity: str | None = None,
        buildings: str | None = None,
        trees: str | None = None,
        voids: str | None = None,
        bridges: str | None = None,
        z_unit: float | None = None,
        replace: bool = False,
        flown: date | str | None = None,
    ) -> None:
        """Name the tables of one lidar campaign."""
        tables = dict(dtm=dtm, dsm=dsm, intensity=intensity, buildings=buildings, trees=trees, voids=voids)
        self._row(
            "snakes.add_survey", name=name, **tables, bridges=bridges, z_unit=z_unit, replace=replace, flown=flown
        )

    def drop_survey(self, name: str, *, if_exists: bool = False) -> None:
        """Forget a survey. Its tables and the history of its runs stay."""
        self._row("snakes.drop_survey", name=name, if_exists=if_exists)

    def store_evidence(
        self, survey: str | None = None, *, kind: LineKind = "road", area: shapely.Geometry | None = None
    ) -> str:
        """Store what the solver sees of roads or streams as a raster table beside the DTM, and return its name."""
        return self._row("snakes.store_evidence", survey=survey, kind=kind, area=area)["store_evidence"]

    # Moving features

    def adapt_network(
        self,
        layer: str,
        survey: str | None = None,
        *,
        kind: LineKind = "road",
        area: shapely.Geometry | None = None,
        ids: Keys | None = None,
        search_radius: float | None = None,
        dry_run: bool = False,
        options: Options | None = None,
    ) -> RunSummary:
        """Move the lines of a layer onto the roads or streams in a survey, in place."""
        scope = dict(layer=layer, survey=survey, area=area, ids=ids)
        row = self._row(
            "adapt_network", **scope, kind=kind, search_radius=search_radius, dry_run=dry_run, options=options
        )
        return RunSummary(**row)

    def adapt_networks(
        self,
        layers: Sequence[str],
        survey: str | None = None,
        *,
        kind: LineKind = "road",
        area: shapely.Geometry | None = None,
        ids: Keys | None = None,
        search_radius: float | None = None,
        dry_run: bool = False,
        options: Options | None = None,
    ) -> RunSummary:
        """Adapt a network that lies in several tables as one, with one run to revert."""
        scope = dict(layers=layers, survey=survey, area=area, ids=ids)
        row = self._row(
            "adapt_networks", **scope, kind=kind, search_radius=search_radius, dry_run=dry_run, options=options
        )
        return RunSummary(**row)

    def adapt_rivers(
        self,
        layer: str,
        survey: str | None = None,
        *,
        area: shapely.Geometry | None = None,
        ids: Keys | None = None,
        search_radius: float | None = None,
        dry_run: bool = False,
        options: Options | None = None,
        streams: str | None = None,
    ) -> RunSummary:
        """Move the banks of river polygons onto those in a survey, in place."""
        scope = dict(layer=layer, survey=survey, area=area, ids=ids, streams=streams)
        row = self._row("adapt_rivers", **scope, search_radius=search_radius, dry_run=dry_run, options=options)
        return RunSummary(**row)

    def adapt_map(
        self,
        *,
        roads: Sequence[str] | None = None,
        streams: Sequence[str] | None = None,
        rivers: Sequence[str] | None = None,
        followers: Sequence[str] | None = None,
        survey: str | None = None,
        area: shapely.Geometry | None = None,
        ids: Keys | None = None,
        search_radius: float | None = None,
        dry_run: bool = False,
        options: Options | None = None,
    ) -> RunSummary:
        """Adapt the lines of a map together, take its other layers along, and keep them together from now on."""
        layers = dict(roads=roads, streams=streams, rivers=rivers, followers=followers)
        scope = dict(survey=survey, area=area, ids=ids)
        row = self._row("adapt_map", **layers, **scope, search_radius=search_radius, dry_run=dry_run, options=options)
        return RunSummary(**row)

    def leave_map(self, layer: str) -> bool:
        """Take a layer out of its map, and say whether it was in one."""
        return self._values("snakes.leave_map", layer=layer)[0]

    def adapt_geometry(
        self,
        geom: shapely.Geometry,
        survey: str | None = None,
        *,
        kind: LineKind = "road",
        search_radius: float | None = None,
        options: Options | None = None,
    ) -> shapely.Geometry:
        """Return an adapted geometry, and write nothing. One without an SRID is taken to be in the survey's."""
        if not shapely.get_srid(geom):
            [lidar] = call(self.connection, "snakes._survey", survey=survey)
            geom = shapely.set_srid(geom, lidar["srid"])
        [wkb] = self._values(
            "adapt_geometry", geom=geom, survey=survey, kind=kind, search_radius=search_radius, options=options
        )
        return shapely.from_wkb(wkb)

    def rubber_sheet(
        self,
        layer: str,
        run_id: int,
        *,
        reach: float | None = None,
        min_trust: float = 0.5,
        dry_run: bool = False,
        options: Options | None = None,
    ) -> RunSummary:
        """Carry the shifts of a run to another layer, in place."""
        shifts = dict(run_id=run_id, reach=reach, min_trust=min_trust)
        return RunSummary(**self._row("rubber_sheet", layer=layer, **shifts, dry_run=dry_run, options=options))

    def revert_run(self, run_id: int) -> int:
        """Restore what a run replaced, and return the number of rows restored."""
        return self._values("snakes.revert_run", run_id=run_id)[0]

    # Long jobs. They commit each block, so the connection must be in autocommit mode.

    def adapt_network_job(
        self,
        layer: str,
        survey: str | None = None,
        *,
        kind: LineKind = "road",
        area: shapely.Geometry | None = None,
        ids: Keys | None = None,
        search_radius: float | None = None,
        dry_run: bool = False,
        options: Options | None = None,
    ) -> JobSummary:
        """Like `adapt_network`, but the same call resumes the job after an interruption, or joins it from elsewhere."""
        scope = dict(layer=layer, survey=survey, area=area, ids=ids)
        settings = dict(kind=kind, search_radius=search_radius, dry_run=dry_run, options=options)
        return JobSummary(**self._row("adapt_network_job", statement="CALL", **scope, **settings))

    def adapt_networks_job(
        self,
        layers: Sequence[str],
        survey: str | None = None,
        *,
        kind: LineKind = "road",
        area: shapely.Geometry | None = None,
        ids: Keys | None = None,
        search_radius: float | None = None,
        dry_run: bool = False,
        options: Options | None = None,
    ) -> JobSummary:
        """Like `adapt_networkss`, as a job."""
        scope = dict(layers=layers, survey=survey, area=area, ids=ids)
        settings = dict(kind=kind, search_radius=search_radius, dry_run=dry_run, options=options)
        return JobSummary(**self._row("adapt_networks_job", statement="CALL", **scope, **settings))

    def start_job(self, verb: str, layer: str, *, arguments: Options | None = None) -> int:
        """Plan any verb as a job, with its other arguments by name, and return the run for `resume_job`."""
        return self._values("snakes.start_job", verb=verb, layer=layer, arguments=arguments)[0]

    def resume_job(self, run_id: int) -> JobSummary:
        """Work on a job until it is finished."""
        return JobSummary(**self._row("snakes.resume_job", statement="CALL", run_id=run_id))

    def abandon_job(self, run_id: int) -> None:
        """Give up an unfinished job. The layer has not changed."""
        self._row("snakes.abandon_job", run_id=run_id)

    # Measuring

    def measure_roads(
        self,
        layer: str,
        survey: str | None = None,
        *,
        area: shapely.Geometry | None = None,
        ids: Keys | None = None,
        options: Options | None = None,
    ) -> MeasureSummary:
        """Measure the width, borders, slopes and heights of roads."""
        row = self._row("measure_roads", layer=layer, survey=survey, area=area, ids=ids, options=options)
        return MeasureSummary(**row)

    def assess_roads(
        self,
        layer: str,
        survey: str | None = None,
        *,
        area: shapely.Geometry | None = None,
        ids: Keys | None = None,
        tolerance: float = 3,
        min_coverage: float = 0.8,
        combination: str = "dempster",
        road_objects: str | None = None,
        tree_rows: str | None = None,
        image: str | None = None,
        options: Options | None = None,
    ) -> AssessmentSummary:
        """Accept or reject each road by the evidence, and move none."""
        scope = dict(layer=layer, survey=survey, area=area, ids=ids)
        rules = dict(tolerance=tolerance, min_coverage=min_coverage, combination=combination)
        evidence = dict(road_objects=road_objects, tree_rows=tree_rows, image=image)
        row = self._row("assess_roads", **scope, **rules, **evidence, options=options)
        return AssessmentSummary(**row)

    def find_bridges(
        self,
        layer: str,
        survey: str | None = None,
        *,
        crossing: str | None = None,
        search_radius: float | None = None,
        options: Options | None = None,
    ) -> BridgeSummary:
        """Look in the lidar for the bridges of a layer of roads."""
        scope = dict(layer=layer, survey=survey, crossing=crossing)
        return BridgeSummary(**self._row("snakes.find_bridges", **scope, search_radius=search_radius, options=options))

    def accuracy(self, run_id: int) -> list[Accuracy]:
        """How far off the map of a run was: first all of it, then each class."""
        return [Accuracy(**row) for row in call(self.connection, "snakes.accuracy", run_id=run_id)]

    def find_missing(
        self,
        layer: str,
        survey: str | None = None,
        *,
        kind: LineKind = "road",
        area: shapely.Geometry | None = None,
        min_confidence: float = 0.5,
        options: Options | None = None,
    ) -> MissingSummary:
        """Look for the roads or streams that a layer lacks, and list them in `snakes.missing_lines`."""
        scope = dict(layer=layer, survey=survey, kind=kind, area=area)
        return MissingSummary(**self._row("find_missing", **scope, min_confidence=min_confidence, options=options))

    def culverts(self, layer: str, survey: str | None = None) -> list[Culvert]:
        """List the culverts of a layer of streams as lines from inlet to outlet."""
        rows = call(self.connection, "snakes.culverts", layer=layer, survey=survey)
        return [Culvert(**row | {"geom": shapely.from_wkb(row["geom"])}) for row in rows]

    def compare(
        self,
        layer: str,
        reference: str,
        *,
        spacing: float = 1,
        bin_width: float = 1,
        max_distance: float | None = None,
        geometry_column: str | None = None,
        reference_column: str | None = None,
    ) -> Comparison:
        """Measure the distances from the points of a reference to the nearest line of a layer."""
        sampling = dict(spacing=spacing, bin_width=bin_width, max_distance=max_distance)
        columns = dict(geometry_column=geometry_column, reference_column=reference_column)
        return Comparison(**self._row("snakes.compare", layer=layer, reference=reference, **sampling, **columns))

    def build_topology(
        self, layer: str, *, snap_tolerance: float = 0.5, geometry_column: str | None = None
    ) -> Topology:
        """Write `<layer>_edges` and `<layer>_vertices` for pgRouting."""
        row = self._row(
            "snakes.build_topology", layer=layer, snap_tolerance=snap_tolerance, geometry_column=geometry_column
        )
        return Topology(**row)

    # Review

    def write_report(
        self, run_id: int, output: str | os.PathLike[str], *, places: int = DEFAULT_PLACES, overwrite: bool = False
    ) -> None:
        """Write a run as one HTML page, as `pgsnakes report` does."""
        from pgsnakes._review.report.write import write_report

        write_report(self.connection, run_id, Path(output), places, overwrite)

    def create_qa_views(self, layer: str, *, geometry_column: str | None = None) -> list[str]:
        """Create the operator's views `<layer>_qa_*`, and return their names."""
        return self._values("snakes.create_qa_views", layer=layer, geometry_column=geometry_column)

    def drop_qa_views(self, layer: str) -> None:
        """Drop what `create_qa_views` made."""
        self._row("snakes.drop_qa_views", layer=layer)

    def accept(self, layer: str, ids: Keys, *, note: str | None = None) -> int:
        """Accept features as they are, and return how many were not accepted before."""
        return self._values("snakes.accept", layer=layer, ids=ids, note=note)[0]

    def reject(self, layer: str, ids: Keys, *, note: str | None = None) -> int:
        """Put features back where they were, and return how many were not rejected before."""
        return self._values("snakes.reject", layer=layer, ids=ids, note=note)[0]

    def correct(self, layer: str, id: Key, geom: shapely.Geometry, *, note: str | None = None) -> None:
        """Give one feature a geometry, and accept it."""
        self._row("snakes.correct", layer=layer, id=id, geom=geom, note=note)

    def reopen(self, layer: str, ids: Keys, *, note: str | None = None) -> int:
        """Take back the decisions on features, and return how many there were."""
        return self._values("snakes.reopen", layer=layer, ids=ids, note=note)[0]

    # Triggers

    def watch(
        self,
        layer: str,
        survey: str | None = None,
        *,
        mode: Literal["immediate", "deferred"] = "immediate",
        kind: Literal["road", "stream", "river"] | None = None,
        search_radius: float | None = None,
        options: Options | None = None,
    ) -> None:
        """From now on, adapt new and edited features: in the same transaction, or through the queue."""
        settings = dict(kind=kind, search_radius=search_radius, options=options)
        self._row("snakes.watch", layer=layer, survey=survey, mode=mode, **settings)

    def unwatch(self, layer: str) -> bool:
        """Stop watching a layer, and return whether it was watched."""
        return self._values("snakes.unwatch", layer=layer)[0]

    def process_queue(self, layer: str | None = None, *, batch_size: int = 2000) -> None:
        """Adapt what is queued. It commits each batch, so the connection must be in autocommit mode."""
        call(self.connection, "snakes.process_queue", statement="CALL", layer=layer, batch_size=batch_size)

    # Administration

    def configure_layer(
        self,
        layer: str,
        *,
        key: Sequence[str] | None = None,
        geometry_column: str | None = None,
        alive: str | None = None,
        road_class: str | None = None,
        lanes: str | None = None,
        width: str | None = None,
        tunnel: str | None = None,
        bridge: str | None = None,
        accuracy: str | None = None,
        qa_columns: bool | None = None,
        joined_to: Sequence[str] | None = None,
        reset: bool = False,
        since: str | None = None,
        culverts: Sequence[str] | None = None,
    ) -> None:
        """Record what cannot be guessed about a layer. What is left out keeps its recorded value, unless `reset`."""
        shape = dict(key=key, geometry_column=geometry_column, alive=alive, qa_columns=qa_columns, joined_to=joined_to)
        columns = dict(road_class=road_class, lanes=lanes, width=width, tunnel=tunnel, bridge=bridge, accuracy=accuracy)
        self._row(
            "snakes.configure_layer", layer=layer, **shape, **columns, reset=reset, since=since, culverts=culverts
        )

    def prepare_layer(self, layer: str) -> None:
        """Add the `qa_*` columns, for roles that may update the layer but do not own it."""
        self._row("snakes.prepare_layer", layer=layer)

    def prepare_assessment(self, layer: str) -> None:
        """Add the columns that `assess_roads` fills, for roles that may update the layer but do not own it."""
        self._row("snakes.prepare_assessment", layer=layer)

    def grant_rights(
        self, layer: str, grantee: str, *, rights: Literal["reader", "operator"] = "reader", survey: str | None = None
    ) -> None:
        """Let a role work with a layer."""
        self._row("snakes.grant_rights", layer=layer, grantee=grantee, rights=rights, survey=survey)
