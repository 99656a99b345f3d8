"""The pgsnakes client. Modules that start with an underscore are private."""

from typing import TYPE_CHECKING

from pgsnakes._common.version import __version__ as __version__

__all__ = [
    "Accuracy",
    "AssessmentSummary",
    "BridgeSummary",
    "Comparison",
    "Culvert",
    "Database",
    "JobSummary",
    "LoadedSurvey",
    "LoadedTable",
    "MapSummary",
    "MeasureSummary",
    "MissingSummary",
    "RunSummary",
    "Topology",
    "UserError",
    "adapt",
    "adapt_map",
    "assess",
    "connect",
    "find_bridges",
    "find_missing",
    "measure",
]

if TYPE_CHECKING:
    from pgsnakes._api import (
        Accuracy,
        AssessmentSummary,
        BridgeSummary,
        Comparison,
        Culvert,
        Database,
        JobSummary,
        LoadedSurvey,
        LoadedTable,
        MapSummary,
        MeasureSummary,
        MissingSummary,
        RunSummary,
        Topology,
        UserError,
        adapt,
        adapt_map,
        assess,
        connect,
        find_bridges,
        find_missing,
        measure,
    )
else:
    # The command line imports this package too, and must start without psycopg and shapely.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from pgsnakes import _api

        return getattr(_api, name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
