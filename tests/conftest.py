import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from metasim.readers import datasets

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test works in its own folder, and none can download anything."""
    if given := os.environ.get("METASIM_DATA"):
        monkeypatch.setenv("METASIM_DATA", str(Path(__file__).parents[1] / given))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(datasets, "SERVER", "no-server:")
