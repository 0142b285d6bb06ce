"""`fit`: the transmission rate β(t) behind a case series, and its decay after a lockdown."""

from __future__ import annotations

import itertools
import re
import warnings

import numpy as np

from metasim.analyses.analysis import Analysis, Round
from metasim.batch.setup import Setup
from metasim.config.cases import Lockdown
from metasim.errors import InputError, Place, listing
from metasim.measures.variable import Arrays, Variable
from metasim.networks.case_series import CaseData, Series, load_cases

_FROZEN_DAYS = 5


class DecayFit(Analysis):
    first = Round(1)

    def __init__(self, setup: Setup) -> None:
        spec = setup.spec
        if spec.cases is None or not spec.countries:
            fix = "add `cases: jhu` and `countries: {Spain: {t0: 2020-03-17, days: 90}}`"
            raise InputError(setup.place, "a fit needs case series and the stretch to fit", fix)
        data: CaseData = load_cases(spec.cases, list(spec.countries), setup.at("cases"), setup.at("countries"))
        first = min(series.dates[0] for series in data.series.values())
        length = max(int((series.dates[-1] - first).astype(int)) for series in data.series.values()) + 1
        self.grid, self.notes = setup.grid, data.notes
        arrays = (array for series in data.series.values() for array in (series.dates, *series.counts.values()))
        self.data = b"".join(array.tobytes() for array in arrays)
        self.beta = np.full((len(data.series), length), np.nan)
        self.windows = np.zeros((len(data.series), 2), int)
        for row, (country, lockdown) in enumerate(spec.countries.items()):
            series, place = data.series[country], setup.at("countries") / country
            days = (series.dates - first).astype(int)
            start = _first_day(lockdown, first, days, place)
            self.windows[row] = start, lockdown.days
            self.beta[row, days] = _transmission(series, days, lockdown, place)
            self.notes += tuple(f"{country}: {fault}" for fault in _faults(series, first + start, lockdown.days))
        self.coords = {"country": np.array(list(data.series), dtype=object), "time": np.arange(length)}
        self.attrs = {"first_date": str(first), "credit": data.credit}
        self.variables = {
            "beta0": Variable("transmission rate when the lockdown starts", ("country",)),
            "beta0_sem": Variable("standard error of beta0", ("country",)),
            "tau": Variable("days in which the transmission rate falls by e", ("country",)),
            "tau_sem": Variable("standard error of tau", ("country",)),
            "converged": Variable("1 if the fit found a decay", ("country",), dtype="int8"),
            "t0": Variable("first day of the fit", ("country",)),
            "days": Variable("days fitted", ("country",)),
            "beta": Variable("transmission rate", ("country", "time")),
        }

    def fingerprint(self) -> bytes:
        return self.data

    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        fits = np.array(
            [_decay(beta[start : start + days]) for beta, (start, days) in zip(self.beta, self.windows, strict=True)]
        )
        result = dict(zip(("beta0", "beta0_sem", "tau", "tau_sem"), fits.T, strict=True))
        result |= {
            "converged": np.isfinite(fits[:, 0]),
            "t0": self.windows[:, 0],
            "days": self.windows[:, 1],
            "beta": self.beta,
        }
        return {name: values[None] for name, values in result.items()}


def _first_day(lockdown: Lockdown, first: np.datetime64, days: np.ndarray, place: Place) -> int:
    try:
        counted = re.fullmatch("[0-9]{1,6}", lockdown.t0)
        start = int(lockdown.t0) if counted else int((np.datetime64(lockdown.t0, "D") - first).astype(int))
    except ValueError:
        raise InputError(place / "t0", f"'{lockdown.t0}' is no day", "write 2020-03-15, or a count of days") from None
    if start < days[0] or start + lockdown.days > days[-1] + 1 or len(days) < 3:
        span = f"{first + days[0]} to {first + days[-1]}"
        raise InputError(
            place,
            f"{lockdown.days} days from {first + start} do not lie within the series, {span}",
            "change `t0` or `days`",
        )
    return start


def _transmission(series: Series, days: np.ndarray, lockdown: Lockdown, place: Place) -> np.ndarray:
    """Eq. 13 by central differences: β = −(N / active cases) · d ln S/dt, with S = N − confirmed."""
    confirmed, people = series.counts["confirmed"], lockdown.population
    active = (
        confirmed - series.counts.get("deaths", 0) - series.counts.get("recovered", 0) * lockdown.subtract_recovered
    )
    if people is not None and people <= confirmed.max():
        raise InputError(place / "population", f"there are more cases ({confirmed.max():,.0f}) than people", "raise it")
    infections = np.gradient(confirmed if people is None else -people * np.log1p(-confirmed / people), days)
    return np.where(active > 0, infections / np.maximum(active, 1e-300), np.nan)


def _decay(beta: np.ndarray) -> tuple[float, float, float, float]:
    """Least squares for β₀·exp(−t/τ): β₀, τ and their standard errors, or NaN if no decay is established."""
    from scipy.optimize import curve_fit

    days, failed = np.flatnonzero(np.isfinite(beta)), (np.nan,) * 4
    if len(days) < 3 or np.count_nonzero(beta[days] > 0) < 2:
        return failed
    try:
        with warnings.catch_warnings(action="ignore"):
            guess = max(beta[days].max(), 1e-3), 2 / len(beta)
            (start, rate), covariance = curve_fit(
                lambda t, start, rate: start * np.exp(-rate * t), days, beta[days], guess
            )
    except RuntimeError:
        return failed
    start_error, rate_error = np.sqrt(np.abs(np.diag(covariance)))
    if not (start > start_error and rate > max(rate_error, 1e-6 / len(beta))):
        return failed
    return start, start_error, 1 / rate, rate_error / rate**2


def _faults(series: Series, start: np.datetime64, days: int) -> list[str]:
    """Where the series fall, freeze or skip days. Those that touch the fitted days come first."""
    dates, faults = series.dates, []

    def report(what: str, spans: list[tuple[np.datetime64, np.datetime64]]) -> None:
        for inside, where in ((True, ""), (False, " (outside the fitted days)")):
            chosen = [(a, b) for a, b in spans if (a <= start + days and b >= start - 1) == inside]
            if chosen:
                faults.append(f"{what} {listing((a if a == b else f'{a} to {b}' for a, b in chosen), 8)}{where}")

    gaps = np.flatnonzero(np.diff(dates).astype(int) > 1)
    report("the series skips", [(dates[gap] + 1, dates[gap + 1] - 1) for gap in gaps])
    for name, counts in series.counts.items():
        report(f"the count of {name} falls on", [(date, date) for date in dates[1:][np.diff(counts) < 0]])
        edges = np.flatnonzero(np.diff(counts, prepend=np.nan, append=np.nan) != 0)
        runs = [(a, b - 1) for a, b in itertools.pairwise(edges) if b - a > _FROZEN_DAYS and counts[a] > 0]
        report(f"the count of {name} freezes on", [(dates[a], dates[b]) for a, b in runs])
    return faults + [f"there is no count of {name}" for name in ("recovered", "deaths") if name not in series.counts]
