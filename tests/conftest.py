import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from metasim.readers import datasets

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # with every library loaded, collecting as often as usual takes a good part of the time


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """The cores go to the workers, and a BLAS thread that waits keeps one busy."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test works in its own folder, and none can download anything."""
    if given := os.environ.get("METASIM_DATA"):
        monkeypatch.setenv("METASIM_DATA", str(Path(__file__).parents[1] / given))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(datasets, "SERVER", "no-server:")
