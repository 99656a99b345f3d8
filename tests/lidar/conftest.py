import pytest

from pgsnakes._lidar import LidarInputs, load_survey


@pytest.fixture
def load(tx):
    """Load the survey 's': `load(points=[path], mode="add")`."""
    return lambda mode="create", **inputs: load_survey(tx, "s", LidarInputs(**inputs), mode)
