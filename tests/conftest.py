from pathlib import Path

import pytest
from hypothesis import settings

# Seeded and without deadlines, so that a busy machine gives the same verdict.
settings.register_profile("flightstack", derandomize=True, deadline=None, database=None)
settings.load_profile("flightstack")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside data beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder
