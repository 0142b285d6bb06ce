"""A figure that keeps metasim's style when it is saved later, and shows in a notebook without pyplot."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure


def style(font: str | None = None, size: float | None = None) -> dict[str, Any]:
    size = size or 9
    return {
        "font.size": size,
        "axes.titlesize": size,
        "legend.fontsize": size * 5 / 6,
        "lines.linewidth": 1.4,
        "savefig.dpi": 200,
        "xtick.direction": "in",
        "ytick.direction": "in",
        "axes.formatter.limits": (-3, 4),
        "axes.formatter.useoffset": False,
        "axes.formatter.use_mathtext": True,
        "pdf.fonttype": 42,
        "svg.fonttype": "none",
        "text.usetex": False,
    } | ({"font.family": [font, "DejaVu Sans"]} if font else {})


@contextlib.contextmanager
def styled(settings: Any) -> Iterator[None]:
    with (
        mpl.rc_context(settings),
        warnings.catch_warnings(action="ignore", category=UserWarning),
        np.errstate(all="ignore"),
    ):
        yield


class Picture(Figure):
    def __init__(self, size: tuple[float, float] | None = None, **options: Any) -> None:
        super().__init__(options.pop("figsize", size), **options)
        self.settings = {key: mpl.rcParams[key] for key in style("any")}  # type: ignore[index]

    def savefig(self, *args: Any, **options: Any) -> None:
        with styled(self.settings):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()
