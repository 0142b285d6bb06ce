"""The field's symbols for axes and variables. A user's own words stay text, and never become formulas."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from metasim.config.fields import GREEK
from metasim.results.plots.series import COUNTS, Series, places_in

_LETTERS = {name: letter for letter, name in GREEK.items()}
_AXES = {"time": "time t", "degree": "degree k", "q_n": "nodes closed, q_n", "q_a": "links closed, q_a"}
_VARIABLES = {
    "final": "final share",
    "peak": "peak share",
    "peak_time": "time of the peak",
    "trajectory": "share of the population",
    "flow": "share of the population",
    "flow_trajectory": "share of the population per step",
    "degree_share": "P(k)",
    "flow_by_degree": "share of the population",
    "reproduction_number": "R_0",
    "invasion": "R_*",
    "critical_mobility": "critical mobility p_c",
    "persistence": "persistence",
    "invaded": "share of patches invaded",
    "largest_cluster": "largest cluster, P",
    "susceptibility": "susceptibility χ",
    "hotspots": "hotspots, the leading eigenvector",
    "beta": "transmission rate β(t)",
    "regime": "regime",
    "final_by_node": "final share of the node",
    "prevalence": "prevalence, people",
    "incidence": "incidence, people a step",
    "attack_rate": "attack rate",
    "r_t": "reproduction number R_t",
    "arrival_time": "time of the first case",
    "arrival_time_by_group": "time of the first case",
    "closed_node": "order of closing",
    "closed_link": "order of closing",
}
_ENGINES = {"markov": "Markov", "montecarlo": "Monte Carlo", "ode": "ODE", "gillespie": "Gillespie"}
_WORDED_AXES = ("scenario", "transition", "switch")  # their labels are names from the experiment, and no data


def plain(text: Any) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def typeset(text: str) -> str:
    """Plain, but for a short subscript on a single letter, as in p_d."""
    return re.sub(r"(?<![\w\\])([^\W\d_])_([A-Za-z0-9∞*]{1,3})(?!\w)", r"\1$_\\mathrm{\2}$", plain(text))


def symbol(name: str) -> str:
    first, bar, rest = name.partition("_")
    return spaced(_LETTERS.get(first, first) + bar + rest)


def value_text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def spaced(name: str) -> str:
    """`no_detection` as words. A short subscript, as in p_d, stays."""
    return re.sub(r"(?<=[^\W_]{2})_(?=[^\W_])|(?<=[^\W_])_(?=[^\W_]{4})", " ", name)


def date_of(run: xr.Dataset, time: float) -> datetime.date:
    return datetime.date.fromisoformat(run.attrs["start_date"]) + datetime.timedelta(time)


def label_words(run: xr.Dataset, axis: str, value: Any, own: Mapping[str, str]) -> str:
    """`α = 0.4`, a date, a node's name or just the label. `own` are the user's words for labels."""
    if axis == "time" and "start_date" in run.attrs:
        return f"{(date := date_of(run, value)).day} {date:%b %Y}"
    if not isinstance(value, str):
        return f"{symbol(axis)} = {value_text(value)}"
    names = places.words if axis == "node" and (places := places_in(run)) else {}
    return own.get(value) or names.get(value) or (spaced(value) if axis in _WORDED_AXES else value)


def setting(run: xr.Dataset, axis: str, value: Any, own: Mapping[str, str]) -> str:
    return (plain if isinstance(value, str) else typeset)(label_words(run, axis, value, own))


def run_words(name: str, beside: Sequence[str], own: Mapping[str, str]) -> str:
    """A run's name for a legend. `er_markov` beside `er_montecarlo` is "Markov"."""
    words, others = spaced(name).split(" "), [spaced(other).split(" ") for other in beside if other != name]
    if others and all(_ENGINES.keys() & set(each) for each in (words, *others)):
        words = [word for word in words if not all(word in each for each in others)] or words
    return typeset(own.get(name) or " ".join(_ENGINES.get(word, word) for word in words))


def quantity(series: Series, own: Mapping[str, str], headed: Collection[str] = ()) -> str:
    """What a series shows: its variable, and the compartments or transitions that it is of, unless a heading says."""
    run, data = series.run, series.data
    name = variable_name(run, series.variable.removesuffix("_each") if "realization" in data.dims else series.variable)
    if series.per:
        residents = f"per {series.per:,.10g} residents"
        name = name.replace("people", residents) if ", people" in name else f"{name} {residents}"
    for axis in (axis for axis in ("compartment", "transition") if axis not in headed):
        fixed = np.atleast_1d(data[axis].values).tolist() if axis in data.coords and data[axis].size == 1 else []
        if labels := series.added.get(axis) or fixed:
            infected = len(labels) > 4 and ",".join(labels) == run.attrs.get("infected")
            words = "all infected" if infected else " + ".join(label_words(run, axis, label, own) for label in labels)
            count = series.variable.removesuffix("_each")
            name = name.replace(count, f"{count} of {words}", 1) if count in COUNTS else f"{name}, {words}"
    return name


def relative_axis(run: xr.Dataset) -> tuple[str, str] | None:
    """The axis x and the arguments, if the control is written as x * threshold(...)."""
    match = re.fullmatch(r"(\w+)\s*\*\s*threshold\(([^()]*)\)", run.attrs.get("control_formula", ""))
    return (match[1], match[2]) if match else None


def axis_name(run: xr.Dataset, axis: str) -> str:
    if axis == "time" and "start_date" in run.attrs:
        return "date"
    if (relative := relative_axis(run)) and relative[0] == axis:
        control, at = symbol(run.attrs["control"]), relative[1].replace("=", " = ")
        return f"{control} / {control}_c" + (f"({at})" if at else "")
    return _AXES.get(axis, symbol(axis))


def variable_name(run: xr.Dataset, name: str) -> str:
    control = symbol(run.attrs.get("control", "q"))
    if name == "critical" and "kind" in run.attrs:
        return "critical share of " + ("nodes, q_n" if run.attrs["kind"] == "site" else "links, q_a")
    named = {
        "critical": f"epidemic threshold {control}_c",
        "relative": f"{control}_c / {control}_c(no mobility)",
        "estimate": f"estimate {control}_e / {control}_e(no mobility)",
        "switches": "share of realizations with the switch on" if "realizations" in run.attrs else "switch",
        "contour": symbol(run.attrs.get("searched", "")),
    }
    if name.startswith("optimum_"):
        return f"best choice: {symbol(name.removeprefix('optimum_'))}"
    if "start_date" in run.attrs or run.attrs["engine"] in ("ode", "gillespie"):
        named["incidence"] = "incidence, people a day"
    return (_VARIABLES | named).get(name) or (symbol(name) if len(name) < 6 else name.replace("_", " "))
