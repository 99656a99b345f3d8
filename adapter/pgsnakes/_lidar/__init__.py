"""Loading lidar deliveries as surveys.

`load_survey` is imported on first use, so that the command line can name `LidarInputs` without loading numpy.
"""

from typing import TYPE_CHECKING

from pgsnakes._lidar.inputs import LidarInputs

if TYPE_CHECKING:
    from pgsnakes._lidar.load import load_survey

__all__ = ["LidarInputs", "load_survey"]


def __getattr__(name: str) -> object:
    if name == "load_survey":
        from pgsnakes._lidar.load import load_survey

        return load_survey
    raise AttributeError(name)
