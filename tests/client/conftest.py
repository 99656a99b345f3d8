import pytest
from streets import write_dtm


@pytest.fixture(scope="session")
def street_dtm(tmp_path_factory):
    return write_dtm(tmp_path_factory.mktemp("streets") / "dtm.tif")
