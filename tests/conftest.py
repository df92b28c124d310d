from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real files and reference tables."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real files in ../shared, which are not part of the project")
    return SHARED / "data"
