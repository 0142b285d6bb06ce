"""A result's findings in a few lines of text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from metasim.errors import listing
from metasim.numerics.spectra import are_tied
from metasim.results import decisions
from metasim.results.bistability import bistable_pair, pairs
from metasim.results.outbreak import outbreak_table
from metasim.results.reading import is_companion, modelled_notice, sweep_of, warnings_of
from metasim.results.stored import Stored, StoredResult, StoredRun

_REGIMES = {1: "the threshold falls with mobility", 2: "it has an inner maximum", 3: "it rises with mobility"}
_SAID_ELSEWHERE = {"settled", "finished", "regime", "hotspots", "closed_node", "closed_link", "degree_share", "arrived"}
_LISTED_IN_FULL, _SCENARIOS_LISTED = 6, 24


def summarise(result: StoredResult) -> str:
    runs = result.runs
    lines = [text for text in (result.attrs.get("title"), *warnings_of(result)) if text]
    lines += [warning for run in runs.values() for warning in decisions.warnings(run)]
    for name, run in runs.items():
        lines += [f"{name}: {_heading(run)}", *(f"  {line}" for line in decisions.findings(run) or _findings(run))]
    for first, second in pairs(runs):
        region = bistable_pair(runs[first], runs[second])
        found = (
            f"bistable at {_count_and_extent(region, region.values > 0)}"
            if region.values.any()
            else "no bistable point"
        )
        lines.append(f"{first} and {second}: {found}")
    notes = [text for run in runs.values() for text in (modelled_notice(run), *run.attrs.get("notes", "").split("\n"))]
    return "\n".join(lines + [f"Note: {note}" for note in dict.fromkeys(notes) if note])


def _heading(run: StoredRun) -> str:
    axes = " × ".join(f"{axis} ({len(run.axes[axis]):,})" for axis in sweep_of(run))
    parts = [run.attrs["engine"], " on ".join(run.attrs[key] for key in ("model", "network") if key in run.attrs), axes]
    parts += [f"{run.attrs['realizations']:,} realizations"] if "realizations" in run.attrs else []
    return ", ".join(part for part in parts if part)


def _findings(run: StoredRun) -> Iterator[str]:
    if run.attrs["engine"] == "fit":
        yield from _fits(run)
        return
    yield from outbreak_table(run)
    for name in run.variables:
        if name not in _SAID_ELSEWHERE and not is_companion(run, name):
            yield from _variable(run, name)
    if "regime" in run and "finished" not in run:
        for regime, meaning in _REGIMES.items():
            if (chosen := run["regime"].values == regime).any():
                extent = f": {_count_and_extent(run['regime'], chosen)}" if chosen.ndim else ""
                yield f"regime {regime} ({meaning}){extent}"
    if "hotspots" in run:
        first = dict.fromkeys(sweep_of(run), 0)
        shares = run["hotspots"].at(first).values
        ranked = listing(f"{run.axes['node'][i]} ({shares[i]:.3g})" for i in np.argsort(-shares, kind="stable")[:5])
        yield f"hotspots{_place(run['hotspots'], first)}: " + ("all nodes are equal" if are_tied(shares) else ranked)
    if "closed_node" in run:
        yield f"closed first, by {run.attrs['closures']}: {listing(run['closed_node'].values[:5])}"
    if "settled" in run and "max_steps" in run.attrs:
        restless = (run["settled"].values == 0) & (run["finished"].values > 0 if "finished" in run else True)
        if restless.any():
            limit = f"within {run.attrs['max_steps']:,} steps (`max_steps`)"
            points = _count_and_extent(run["settled"], restless)
            yield f"DID NOT SETTLE {limit}: {points}; their values are those of the last step"
        elif "finished" not in run:
            yield "every point settled"


def _number(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _place(variable: Stored, positions: dict[str, int]) -> str:
    known = [f"{axis} = {_number(variable.labels[axis][at])}" for axis, at in positions.items()]
    return f" at {', '.join(known)}" if known else ""


def _count_and_extent(variable: Stored, chosen: np.ndarray) -> str:
    """Of the `chosen` among the variable's points."""
    extents = []
    for index, (axis, labels) in enumerate(variable.axes.items()):
        values = labels[np.moveaxis(chosen, index, 0).reshape(len(labels), -1).any(axis=1)]
        if values.dtype == object:
            extents.append(f"{axis} = {listing(values)}")
            continue
        low, high = _number(values.min()), _number(values.max())
        extents.append(f"{axis} = {low}" if low == high else f"{axis} from {low} to {high}")
    return f"{int(chosen.sum()):,} of {chosen.size:,} points" + (f" ({', '.join(extents)})" if extents else "")


def _variable(run: StoredRun, name: str) -> Iterator[str]:
    variable, title = run[name], name
    if name == "critical":
        title = f"critical {run.attrs.get('control') or ('q_n' if run.attrs['kind'] == 'site' else 'q_a')}"
    if "time" in variable.axes or variable.size > 1 << 24:
        axes = f" ({', '.join(variable.axes)})" * bool(run.attrs.get("by"))
        yield f"{title}: {' × '.join(f'{size:,}' for size in variable.shape)} values{axes}, in the file"
        return
    split = next((axis for axis in ("compartment", "transition", "level") if axis in variable.axes), "")
    most = (
        _SCENARIOS_LISTED
        if list(variable.axes) == ["scenario"] and variable.axes["scenario"].dtype == object
        else _LISTED_IN_FULL
    )
    parts = list(enumerate(variable.axes[split])) if split else []
    if split and variable.size == len(parts):
        yield f"{title}: " + ", ".join(f"{_number(label)} {_value(run, name, {split: at})}" for at, label in parts)
    elif split:
        for at, label in parts[name in ("final", "peak", "peak_time", "final_by_node") :]:
            if spread := _spread(variable.at({split: at}), skip_nothing=name == "final"):
                yield f"{title} {_number(label)}: {spread}"
    elif variable.size == 1:
        yield f"{title}: {_value(run, name, {})}"
    elif len(variable.axes) == 1 and (variable.size <= most or (name.startswith("critical") and "kind" in run.attrs)):
        ((axis, labels),) = variable.axes.items()
        some = np.unique(np.linspace(0, variable.size - 1, most).round().astype(int))
        listed = (f"{_number(labels[at])} → {_value(run, name, {axis: int(at)})}" for at in some)
        yield f"{title} by {axis}: {', '.join(listed)}"
    elif len(variable.axes) == 2 and next(iter(variable.axes)) == "scenario" and max(variable.shape) <= _LISTED_IN_FULL:
        (_, scenarios), (axis, labels) = variable.axes.items()
        for row, scenario in enumerate(scenarios):
            listed = (
                f"{_number(own)} → {_value(run, name, {'scenario': row, axis: at})}" for at, own in enumerate(labels)
            )
            yield f"{title} by {axis}, {_number(scenario)}: {', '.join(listed)}"
    else:
        yield f"{title}: {_spread(variable)}"


def _value(run: StoredRun, name: str, positions: dict[str, int]) -> str:
    def at(ending: str = "") -> float:
        return float(run[name + ending].at(positions).values.item())

    if np.isnan(value := at()):
        return "not found"
    if f"{name}_low" in run:
        return f"{value:.4g} [{at('_low'):.4g}, {at('_high'):.4g}]"
    if not (f"{name}_sem" in run and at("_sem") > 1e-12 * abs(value)):
        return f"{value:.7g}"
    text = f"{value:,.0f} ± {at('_sem'):,.0f}" if at("_sem") >= 10 else f"{value:.5g} ± {at('_sem'):.1g}"
    if f"{name}_quantile" not in run or len(shares := run.axes["quantile"]) < 2:
        return text
    low, high = run[f"{name}_quantile"].at(positions).values.ravel()[[0, -1]]
    return f"{text} ({100 * shares[0]:g} to {100 * shares[-1]:g} %: {low:.5g} to {high:.5g})"


def _spread(variable: Stored, skip_nothing: bool = False) -> str:
    """From the least value to the greatest, and where each is."""
    ends: list[tuple[float, str]] = []
    missing = 0
    for box in variable.boxes():
        piece = variable.read(box)
        missing += int(np.isnan(piece).sum())
        for pick in () if np.isnan(piece).all() else (np.nanargmin, np.nanargmax):
            inside = np.unravel_index(pick(piece), piece.shape)
            index = [int(at) + (box[k].start if k < len(box) else 0) for k, at in enumerate(inside)]
            ends.append((float(piece[inside]), _place(variable, dict(zip(variable.axes, index, strict=True)))))
    if not ends:
        return "no value"
    (low, lowest_at), (high, highest_at) = (pick(ends, key=lambda end: end[0]) for pick in (min, max))
    if skip_nothing and high < 1e-7:
        return ""
    text = f"from {low:.6g}{lowest_at} to {high:.6g}{highest_at}"
    text = f"{low:.6g} throughout" if f"{low:.6g}" == f"{high:.6g}" else text
    return text + (f"; {missing:,} of {variable.size:,} have no value" if missing else "")


def _fits(run: StoredRun) -> Iterator[str]:
    for at, country in enumerate(run.axes["country"]):
        start = np.datetime64(run.attrs["first_date"]) + int(np.nan_to_num(run["t0"].values[at]))
        found = ", ".join(f"{name} {_value(run, name, {'country': at})}" for name in ("beta0", "tau"))
        converged = run["converged"].values[at]
        yield f"{country}, from {start}: " + (found if converged else "the fit DID NOT CONVERGE to a decay")
