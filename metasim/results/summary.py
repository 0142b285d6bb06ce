"""A result's findings in a few lines of text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from metasim.errors import listing
from metasim.numerics.spectra import are_tied
from metasim.results.bistability import bistable, pairs
from metasim.results.reading import is_companion, modelled_notice, pieces, runs_of, sweep_of, warnings_of

_REGIMES = {1: "the threshold falls with mobility", 2: "it has an inner maximum", 3: "it rises with mobility"}
_SAID_ELSEWHERE = {"settled", "finished", "regime", "hotspots", "closed_node", "closed_link", "degree_share", "arrived"}
_LISTED_IN_FULL = 6


def summarise(result: xr.DataTree) -> str:
    runs = runs_of(result)
    lines = [text for text in (result.attrs.get("title"), *warnings_of(result)) if text]
    for name, run in runs.items():
        lines += [f"{name}: {_heading(run)}", *(f"  {line}" for line in _findings(run))]
    for first, second in pairs(runs):
        region = bistable(runs[first], runs[second])
        found = f"bistable at {_count_and_extent(region)}" if region.any() else "no bistable point"
        lines.append(f"{first} and {second}: {found}")
    notes = [text for run in runs.values() for text in (modelled_notice(run), *run.attrs.get("notes", "").split("\n"))]
    return "\n".join(lines + [f"Note: {note}" for note in dict.fromkeys(notes) if note])


def _heading(run: xr.Dataset) -> str:
    axes = " × ".join(f"{axis} ({run.sizes[axis]:,})" for axis in sweep_of(run))
    parts = [run.attrs["engine"], " on ".join(run.attrs[key] for key in ("model", "network") if key in run.attrs), axes]
    parts += [f"{run.attrs['realizations']:,} realizations"] if "realizations" in run.attrs else []
    return ", ".join(part for part in parts if part)


def _findings(run: xr.Dataset) -> Iterator[str]:
    if run.attrs["engine"] == "fit":
        yield from _fits(run)
        return
    for name in map(str, run.data_vars):
        if name not in _SAID_ELSEWHERE and not is_companion(run, name):
            yield from _variable(run, name)
    if "regime" in run and "finished" not in run:
        for regime, meaning in _REGIMES.items():
            if (chosen := run["regime"] == regime).any():
                yield f"regime {regime} ({meaning})" + (f": {_count_and_extent(chosen)}" if chosen.ndim else "")
    if "hotspots" in run:
        first = run["hotspots"].isel(dict.fromkeys(sweep_of(run), 0)).compute()
        top = first.isel(node=np.argsort(-first.values, kind="stable")[:5])
        ranked = listing(f"{node.node.item()} ({node.item():.3g})" for node in top)
        yield f"hotspots{_place(first)}: " + ("all nodes are equal" if are_tied(first.values) else ranked)
    if "closed_node" in run:
        yield f"closed first, by {run.attrs['closures']}: {listing(run['closed_node'][:5].values)}"
    if "settled" in run and "max_steps" in run.attrs:
        restless = (run["settled"] == 0) & (run["finished"] > 0 if "finished" in run else True)
        if restless.any():
            limit = f"within {run.attrs['max_steps']:,} steps (`max_steps`)"
            yield f"DID NOT SETTLE {limit}: {_count_and_extent(restless)}; their values are those of the last step"
        elif "finished" not in run:
            yield "every point settled"


def _number(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _place(point: xr.DataArray) -> str:
    known = [f"{axis} = {_number(at.item())}" for axis, at in point.coords.items() if at.ndim == 0]
    return f" at {', '.join(known)}" if known else ""


def _count_and_extent(chosen: xr.DataArray) -> str:
    extents = []
    for axis in chosen.dims:
        values = chosen[axis].values[chosen.any([other for other in chosen.dims if other != axis]).values]
        low, high = _number(values.min()), _number(values.max())
        extents.append(f"{axis} = {low}" if low == high else f"{axis} from {low} to {high}")
    return f"{int(chosen.sum()):,} of {chosen.size:,} points" + (f" ({', '.join(extents)})" if extents else "")


def _variable(run: xr.Dataset, name: str) -> Iterator[str]:
    variable, title = run[name], name
    if name == "critical":
        title = f"critical {run.attrs.get('control') or ('q_n' if run.attrs['kind'] == 'site' else 'q_a')}"
    if "time" in variable.dims or variable.size > 1 << 24:
        yield f"{title}: {' × '.join(f'{size:,}' for size in variable.shape)} values, in the file"
        return
    split = next((axis for axis in ("compartment", "transition", "level") if axis in variable.dims), None)
    if split and variable.size == variable.sizes[split]:
        yield f"{title}: " + ", ".join(
            f"{_number(label)} {_value(run, name, {split: label})}" for label in variable[split].values
        )
    elif split:
        for label in variable[split].values[name in ("final", "peak", "peak_time", "final_by_node") :]:
            if spread := _spread(variable.sel({split: label}, drop=True), skip_nothing=name == "final"):
                yield f"{title} {_number(label)}: {spread}"
    elif variable.size == 1:
        yield f"{title}: {_value(run, name, {})}"
    elif variable.ndim == 1 and (
        variable.size <= _LISTED_IN_FULL or (name.startswith("critical") and "kind" in run.attrs)
    ):
        axis = variable.dims[0]
        some = variable[axis].values[np.unique(np.linspace(0, variable.size - 1, _LISTED_IN_FULL).round().astype(int))]
        yield f"{title} by {axis}: " + ", ".join(f"{_number(at)} → {_value(run, name, {axis: at})}" for at in some)
    else:
        yield f"{title}: {_spread(variable)}"


def _value(run: xr.Dataset, name: str, where: dict[Any, Any]) -> str:
    def at(ending: str = "") -> float:
        return float(run[name + ending].sel(where).item())

    if np.isnan(at()):
        return "not found"
    if f"{name}_low" in run:
        return f"{at():.4g} [{at('_low'):.4g}, {at('_high'):.4g}]"
    return f"{at():.5g} ± {at('_sem'):.1g}" if f"{name}_sem" in run and at("_sem") > 0 else f"{at():.7g}"


def _spread(variable: xr.DataArray, skip_nothing: bool = False) -> str:
    """From the least value to the greatest, and where each is."""
    ends: list[xr.DataArray] = []
    missing = 0
    for piece in pieces(variable):
        missing += int(piece.isnull().sum())
        if piece.notnull().any():
            ends += [
                piece[np.unravel_index(pick(piece.values), piece.shape)].copy() for pick in (np.nanargmin, np.nanargmax)
            ]
            ends = [min(ends, key=float), max(ends, key=float)]
    if not ends:
        return "no value"
    low, high = ends
    if skip_nothing and high < 1e-7:
        return ""
    text = f"from {low.item():.6g}{_place(low)} to {high.item():.6g}{_place(high)}"
    text = f"{low.item():.6g} throughout" if f"{low.item():.6g}" == f"{high.item():.6g}" else text
    return text + (f"; {missing:,} of {variable.size:,} have no value" if missing else "")


def _fits(run: xr.Dataset) -> Iterator[str]:
    for country, converged in zip(run["country"].values, run["converged"].values, strict=True):
        start = np.datetime64(run.attrs["first_date"]) + int(np.nan_to_num(run["t0"].sel(country=country).item()))
        found = ", ".join(f"{name} {_value(run, name, {'country': country})}" for name in ("beta0", "tau"))
        yield f"{country}, from {start}: " + (found if converged else "the fit DID NOT CONVERGE to a decay")
