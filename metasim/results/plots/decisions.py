"""The default plots of a calibration, a sensitivity analysis and an optimisation."""

from __future__ import annotations

import xarray as xr
from matplotlib.figure import Figure


def figures(name: str, run: xr.Dataset) -> dict[str, Figure] | None:
    """By the names of their files. None for a run of another kind."""
    return None
