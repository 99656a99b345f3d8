import pytest

from pgsnakes._files.lidar.inputs import LidarInputs
from pgsnakes._tables.lidar.load import load_survey


@pytest.fixture
def load(tx):
    """Load the survey 's': `load(points=[path], mode="add")`."""
    return lambda mode="create", **inputs: load_survey(tx, "s", LidarInputs(**inputs), mode)
