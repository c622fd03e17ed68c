import gc
import os
from pathlib import Path

import pytest
import toys
from hypothesis import settings

gc.set_threshold(100_000)  # With all libraries loaded, a full collection takes a second.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture
def no_pages(monkeypatch):
    """For commands whose pages nobody reads: each would take seconds."""
    monkeypatch.setattr("splitmc.reporting.report", toys.plain_page)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real measurements: $SPLITMC_DATA, or ../shared/data beside the checkout."""
    if named := os.environ.get("SPLITMC_DATA"):
        if not Path(named).is_dir():
            pytest.fail(f"SPLITMC_DATA names {named}, which is not a folder")
        return Path(named).resolve()
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not default.is_dir():
        pytest.skip("no real measurements: set SPLITMC_DATA to their folder")
    return default
