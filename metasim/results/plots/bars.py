"""Bars over an axis of labels, and histograms of the realizations."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from metasim.results.plots.colours import palette
from metasim.results.plots.curves import Legend, lines_of, series_words, spread_of
from metasim.results.plots.panels import Frame
from metasim.results.plots.series import Series
from metasim.results.plots.words import label_words, plain

_MOST_BINS = 50


def _named_lines(frame: Frame) -> list[tuple[str, Series]]:
    return [
        (", ".join(filter(None, [series_words(series, frame) * (len(frame.main) > 1), name])), line)
        for series in frame.main
        for name, line in lines_of(series, frame)
    ]


def draw_bars(axes: Axes, frame: Frame, legend: Legend) -> list[str]:
    bars, x, notes = _named_lines(frame), frame.x, []
    labels = list(dict.fromkeys(label for _, line in bars for label in (line.run[x].values.tolist() if x else [""])))
    for index, ((name, line), colour) in enumerate(zip(bars, palette(len(bars), frame.spec), strict=True)):
        values, _, spreads = spread_of(line, x, band=False)
        values, errors = np.where(np.isfinite(values), values, np.nan), None
        for low, high, words in spreads:
            errors = np.maximum([values - low, high - values], 0)
            notes += [f"error bars: {words}"] * bool((errors > 0).any())
        rows = np.array([labels.index(label) for label in line.run[x].values.tolist()] if x else [0])
        at = rows + 0.8 * ((index + 0.5) / len(bars) - 0.5)
        axes.barh(at, values, 0.8 / len(bars), xerr=errors, color=colour, error_kw={"linewidth": 0.8})
        notes += ["a missing bar has no finite value"] * bool(np.isnan(values).any())
        if len(bars) > 1:
            legend[name] = Patch(color=colour)
    named = [label_words(bars[0][1].run, x or "", label, frame.spec.labels) for label in labels]
    short = [plain(word if len(word) <= 40 else word[:39] + "…") for word in named]
    if len(labels) <= 12:
        short = ["\n".join(textwrap.wrap(word, 22, break_long_words=False)) for word in short]
    axes.set_yticks(np.arange(len(labels)), short, fontsize="x-small" if len(labels) > 12 else None)
    axes.set(ylim=(len(labels) - 0.4, -0.6), xscale=frame.spec.xscale or "linear")
    return notes


def draw_histogram(axes: Axes, frame: Frame, legend: Legend) -> list[str]:
    lines = _named_lines(frame)
    samples = [line.data.values.astype(float) for _, line in lines]
    logarithmic = frame.spec.xscale == "log"
    kept = [values[np.isfinite(values) & ((values > 0) | (not logarithmic))] for values in samples]
    together = np.concatenate(kept)
    count = int(np.clip(2 * np.sqrt(max(map(len, kept))), 5, _MOST_BINS))
    if logarithmic:
        edges = np.exp(np.histogram_bin_edges(np.log(together), count))
    elif together.size and (together == together.round()).all():  # each bin holds as many whole numbers
        width = np.ceil((np.ptp(together) + 1) / count)
        edges = np.arange(together.min() - 0.5, together.max() + width, width)
    else:
        edges = np.histogram_bin_edges(together, count)
    colours = palette(len(lines), frame.spec, all(" = " in name for name, _ in lines))
    for (name, _), values, colour in zip(lines, kept, colours, strict=True):
        heights = np.histogram(values, edges)[0]
        axes.stairs(heights, edges, fill=True, color=colour, alpha=0.35 if len(lines) > 1 else 0.8, linewidth=0)
        axes.stairs(heights, edges, color=colour, linewidth=1)
        if len(lines) > 1:
            legend[name] = Patch(color=colour, alpha=0.6)
    axes.set(xscale=frame.spec.xscale or "linear", yscale=frame.spec.yscale or "linear")
    missing = sum(map(len, samples)) - len(together)
    return [f"{missing:,} realizations have no value on this scale, and are left out"] * bool(missing)
