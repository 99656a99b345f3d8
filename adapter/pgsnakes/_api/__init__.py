"""The Python API. The package `pgsnakes` exports it."""

from pgsnakes._api.database import Database as Database
from pgsnakes._api.database import connect as connect
from pgsnakes._api.files import LoadedSurvey as LoadedSurvey
from pgsnakes._api.files import LoadedTable as LoadedTable
from pgsnakes._api.frames import adapt as adapt
from pgsnakes._api.frames import assess as assess
from pgsnakes._api.frames import find_bridges as find_bridges
from pgsnakes._api.frames import find_missing as find_missing
from pgsnakes._api.frames import measure as measure
from pgsnakes._api.maps import adapt_map as adapt_map
from pgsnakes._api.results import Accuracy as Accuracy
from pgsnakes._api.results import AssessmentSummary as AssessmentSummary
from pgsnakes._api.results import BridgeSummary as BridgeSummary
from pgsnakes._api.results import Comparison as Comparison
from pgsnakes._api.results import Culvert as Culvert
from pgsnakes._api.results import JobSummary as JobSummary
from pgsnakes._api.results import MeasureSummary as MeasureSummary
from pgsnakes._api.results import MissingSummary as MissingSummary
from pgsnakes._api.results import RunSummary as RunSummary
from pgsnakes._api.results import Topology as Topology
from pgsnakes._common.errors import UserError as UserError
from pgsnakes._runs.map.summary import MapSummary as MapSummary
