import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def sample_data():
    """The folder of real logs. Tests that need it are skipped without it."""
    if not os.environ.get("SIMGEN_TEST_DATA"):
        pytest.skip("SIMGEN_TEST_DATA is not set")
    return Path(os.environ["SIMGEN_TEST_DATA"])


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """One cache for the whole run, and never the user's."""
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIMGEN_CACHE", str(folder))
        yield folder
