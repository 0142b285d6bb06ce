"""A calibration, a sensitivity analysis or an optimisation in words."""

from __future__ import annotations

from collections.abc import Iterator

from metasim.results.stored import StoredRun


def warnings(run: StoredRun) -> Iterator[str]:
    """What must be known before any of the run's numbers is trusted."""
    yield from ()


def findings(run: StoredRun) -> Iterator[str] | None:
    """None for a run of another kind."""
    return None
