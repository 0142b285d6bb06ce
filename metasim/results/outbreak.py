"""An outbreak in a small table: cases, deaths, the peak and its date, with a row for each scenario or point."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from metasim.results.reading import sweep_of
from metasim.results.stored import StoredRun

_MOST_ROWS = 24


class _Point:
    def __init__(self, run: StoredRun, positions: dict[str, int]) -> None:
        self.run, self.positions = run, positions
        people = str(run.attrs["people"]).split(",")
        self.people = float(people[positions["scenario"] if len(people) > 1 else 0])

    def total(self, labels: str, *names: str) -> np.ndarray | None:
        """People by time, from the first of these variables that the run has, for the labels that an attribute lists.
        All but the first name are shares."""
        name = next((name for name in names if name in self.run), None)
        if name is None or not self.run.attrs.get(labels):
            return None
        variable = self.run[name].at(self.positions)
        chosen = np.isin(list(variable.axes.values())[-1], self.run.attrs[labels].split(","))
        if "time" not in variable.axes:
            return np.atleast_1d(variable.values[chosen].sum() * self.people)
        most = max(1, 2**20 // math.prod(variable.shape[1:]))
        parts = (
            variable.read((slice(start, start + most),))[..., chosen] for start in range(0, variable.shape[0], most)
        )
        sums = np.concatenate([np.nansum(part.reshape(len(part), -1), axis=1) for part in parts])
        return sums * (1.0 if name == names[0] else self.people)

    def when(self, time: int) -> str:
        return str(self.run.date(time)) if "start_date" in self.run.attrs else f"t = {time}"

    def cells(self) -> dict[str, float | str]:
        """Its own columns."""
        found: dict[str, float | str] = {}
        daily = self.total("infections", "incidence", "flow_trajectory")
        if (cases := self.total("infections", "incidence", "flow", "flow_trajectory")) is not None:
            found["new cases"] = cases.sum()
        elif "attack_rate" in self.run and not self.run.attrs.get("by"):
            found["cases"] = self.run["attack_rate"].at(self.positions).values.item() * self.people
        if (dead := self.total("dead", "prevalence", "final", "trajectory")) is not None:
            found["deaths"] = dead[-1]
        elif (dying := self.total("deaths", "incidence", "flow")) is not None:
            found["deaths"] = dying.sum()
        for name, course in (
            ("peak of new cases", daily),
            ("peak of infected", self.total("infected", "prevalence", "trajectory")),
        ):
            if course is not None:
                found[name] = f"{_people(course.max())} ({self.when(int(course.argmax()))})"
        if "r_t" in self.run:
            r_t = self.run["r_t"].at(self.positions).values
            found["R_t at first"] = f"{r_t[0]:.3g}"
            found["first under 1"] = self.when(int((r_t < 1).argmax())) if (r_t < 1).any() else "never"
        return found


def _people(count: float | str) -> str:
    return count if isinstance(count, str) else f"{count:,.0f}" if abs(count) >= 100 else f"{count:.3g}"


def _label(run: StoredRun, axis: str, value: float | str) -> str:
    return value if isinstance(value, str) else str(run.date(value)) if run.is_dated(axis) else f"{value:.6g}"


def outbreak_table(run: StoredRun) -> Iterator[str]:
    """For a run that counts people, follows a calendar or compares scenarios."""
    axes = {axis: run.axes[axis] for axis in sweep_of(run)}
    wanted = {"prevalence", "incidence", "attack_rate", "r_t"} & run.variables.keys() or "start_date" in run.attrs
    shape = tuple(map(len, axes.values()))
    compares = "scenario" in axes and axes["scenario"].dtype == object
    if "infections" not in run.attrs or "finished" in run or not (wanted or compares) or math.prod(shape) > _MOST_ROWS:
        return
    rows = {index: _Point(run, dict(zip(axes, index, strict=True))).cells() for index in np.ndindex(shape)}
    if not next(iter(rows.values())):
        return
    for index, row in rows.items() if compares and "," not in str(run.attrs["people"]) else ():
        for name in [name for name in ("new cases", "cases", "deaths") if name in row]:
            averted = float(rows[0, *index[1:]][name]) - float(row[name])
            row[f"{name.removeprefix('new ')} averted"] = averted if index[0] else "–"
    if not axes:
        yield "; ".join(f"{name}: {_people(value)}" for name, value in rows[()].items())
    else:
        table = [[*axes, *next(iter(rows.values()))]]
        for index, row in rows.items():
            labels = (_label(run, axis, axes[axis][at]) for axis, at in zip(axes, index, strict=True))
            table.append([*labels, *map(_people, row.values())])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for line in table:
            yield "  ".join(
                cell.ljust(width) if k < len(axes) else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(line, widths, strict=True))
            )
    if "realizations" in run.attrs:
        yield (
            "(means over the realizations"
            + "; a peak is that of the mean curve" * any("peak" in name for name in rows[(0,) * len(axes)])
            + ")"
        )
