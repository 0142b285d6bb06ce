"""Colours for lines and bars, and the scale of a colour bar."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize

from metasim.config.plots import Panel

# Okabe and Ito's, which the colour-blind tell apart; then further ones.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#7F7F7F")
_MORE = ["#000000", "#8C510A", "#B2DF3A", "#E7118A", "#00CED1", "#1A237E", "#FFD700", "#8B0000", "#FFA07A", "#2E5E1E"]
_MORE += ["#C5B0F5", "#C8C8C8"]


def palette(count: int, spec: Panel, ordered: bool = False) -> list[Any]:
    """Many values of a parameter get a gradient."""
    if ordered and not spec.colors and (count > 4 or spec.colormap):
        return list(colormaps[spec.colormap or "viridis"](np.linspace(0, 0.9, count)))
    return list(itertools.islice(itertools.cycle(spec.colors or [*_COLOURS, *_MORE]), count))


def colour_scale(spec: Panel, values: np.ndarray, level: float = 1e-7) -> Normalize:
    """Values within the share `level` of each other get nearly one colour, and not the whole scale."""
    logarithmic = spec.colorscale == "log"
    values = values[np.isfinite(values) & ((values > 0) | (not logarithmic))]
    low, high = (values.min(), values.max()) if values.size else (float(logarithmic), 1 + 9 * logarithmic)
    if high - low <= level * max(abs(low), abs(high)):
        low, high = (low - 0.1 * abs(low), high + 0.1 * abs(high)) if high else (0, 1)
    return (LogNorm if logarithmic else Normalize)(*(spec.colorlim or (low, high)))
