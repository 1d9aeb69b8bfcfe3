import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

TESTDATA = Path(os.environ.get("SPEEDY_DA_TESTDATA", Path(__file__).parents[2] / "shared"))


@pytest.fixture(scope="session")
def testdata():
    """Look up a file of the outside test data, or skip the test."""

    def find(relative):
        path = TESTDATA / relative
        if not path.exists():
            pytest.skip(f"{relative} is not in the test data folder; set SPEEDY_DA_TESTDATA")
        return path

    return find


@pytest.fixture(scope="session", autouse=True)
def isolated_environment(tmp_path_factory):
    """No test touches the user's cache, and none can reach a real mirror by default."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPEEDY_DA_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("SPEEDY_DA_MIRRORS", "no-mirror-in-tests")
        patch.setenv("SPEEDY_DA_IGRA", "no-mirror-in-tests")
        yield
