from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_data():
    """The data sets that may not be redistributed, read in place."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the data sets in ../shared/data, which are not part of the project")
    return SHARED / "data"
