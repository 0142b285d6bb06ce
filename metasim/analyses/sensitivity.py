"""Sobol indices by Saltelli's scheme. A sample is a round's realization, so the work is cut up as a sweep's is."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import stats

from metasim import limits
from metasim.analyses.analysis import Analysis, Round
from metasim.analyses.distributions import generator
from metasim.analyses.draws import Draws, check_draws
from metasim.analyses.outputs import STATUS, Outputs, refuse_keys, resolved
from metasim.analyses.registry import expressions
from metasim.analyses.sweep import rows_a_chunk
from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.errors import InputError, listing
from metasim.measures.variable import Arrays, Variable

_RESAMPLES = 400
_CHECKED = 1 << 12
_BITS = 30
_KINDS = {"sobol_first": "first-order Sobol index", "sobol_total": "total Sobol index"}


class Sobol(Analysis):
    """A sample is two independent rows of inputs, A and B, and for each input a row of A with that one from B.

    Where the engine draws at random, those mixed rows keep A's random numbers and B has others. Chance then counts as
    one more input, and takes the share of the variance that the parameters leave.
    """

    takes_derived = False

    def __init__(self, setup: Setup) -> None:
        assert setup.spec.sensitivity
        spec, self.place, self.seed, self.grid = setup.spec, setup.at("sensitivity"), setup.seed, setup.grid
        fix = "remove it, and put what you want to know under `of`"
        refuse_keys(setup, ("quantiles", "per_realization", "keep_realizations"), "a sensitivity analysis", fix)
        self.draws, samples = Draws(setup), setup.spec.sensitivity.samples
        if not self.draws.names:
            fix = "give each input a distribution, such as `beta: {uniform: [0.2, 0.6]}`"
            raise InputError(self.place, "no parameter that this run uses is uncertain", fix)
        self.outputs = Outputs(setup, resolved(setup, expressions(setup)))
        self.outputs.require_numbers()
        engine, inputs = self.outputs.engine, len(self.draws.names)
        self.chance = bool(engine.random or engine.realizations)
        self.repeats = (spec.realizations or 1) if self.chance else 1
        if (kept := 8 * 4 * samples * (inputs + 2) * len(self.outputs.names)) > limits.POINT_BYTES:
            cause = f"these samples need {kept / 2**30:,.1f} GiB, past the limit of {limits.POINT_BYTES >> 30} GiB"
            raise InputError(self.place / "samples", cause, "take fewer samples or outputs")

        self.coords = {"output": np.array(list(self.outputs.names), object)}
        self.coords["parameter"] = np.array(self.draws.names, object)
        self.attrs = engine.attrs | {"analysis": "sensitivity", "samples": samples, "realizations": ""}
        self.variables = {"output_mean": Variable("mean of the output", ("output",))}
        self.variables["output_sd"] = Variable("standard deviation of the output", ("output",))
        for name, meaning in _KINDS.items():
            self.variables[name] = Variable(meaning, ("output", "parameter"))
            for ending, end in (("_low", "lower"), ("_high", "upper")):
                self.variables[name + ending] = Variable(f"{end} end of its 95 % interval", ("output", "parameter"))
        self.notes = (*engine.notes, *self._notes(setup))

        each = self.outputs.seconds * (inputs + 2) * self.repeats
        together = min(rows_a_chunk(samples * self.grid.size, each), samples, max(1, 2**18 // inputs // self.repeats))
        self.first = Round(self.grid.size, samples, 1, 1 << (together.bit_length() - 1))
        self.seconds, self.memory = each * samples * self.grid.size, self.outputs.memory
        if self.draws.known:
            check_draws(engine, self._batch(0, range(min(samples, _CHECKED)), 1))

    def _notes(self, setup: Setup) -> Iterable[str]:
        if len(self.draws.fitted) > 1:
            yield (
                f"Sobol indices need independent inputs, so '{setup.name}' draws {listing(self.draws.fitted)} each "
                "from its own marginal of the posterior, and ignores how they are correlated"
            )
        elif self.draws.fitted:
            yield f"'{setup.name}' draws {listing(self.draws.fitted)} from its marginal of the posterior"
        if self.chance:
            yield (
                f"in '{setup.name}', chance takes the share of the variance that the parameters leave, and adds to "
                f"their total indices; each output is a mean over {self.repeats:,} (`realizations`)"
            )

    def _batch(self, point: int, samples: range, repeats: int) -> Batch:
        """Its rows are [A, B or an input, sample, repeat]."""
        inputs = len(self.draws.names)
        sequence = stats.qmc.Sobol(2 * inputs, bits=_BITS, rng=generator(self.seed, "sobol"))
        shares = (sequence.fast_forward(samples.start) if samples.start else sequence).random(len(samples))
        values, shares = {}, shares + 0.5**_BITS / 2
        for at, name in enumerate(self.draws.names):
            a, b = self.draws.quantile(name, shares[:, at]), self.draws.quantile(name, shares[:, inputs + at])
            values[name] = np.concatenate([a, b, *(b if own == at else a for own in range(inputs))]).repeat(repeats)
        numbers = 2 * np.arange(samples.start * repeats, samples.stop * repeats) + (np.arange(inputs + 2) == 1)[:, None]
        batch = self.grid.batch(range(point, point + 1)).take(np.zeros(numbers.size, int))
        return replace(batch, values=batch.values | values, realizations=numbers.ravel())

    def compute(self, round: Round, points: range, realizations: range) -> Arrays:
        parts = []
        for point in points:
            batch, names = self._batch(point, realizations, self.repeats), self.outputs.names
            check_draws(self.outputs.engine, batch)
            found = self.outputs.evaluate(batch, lambda values, names=names: {key: values[key] for key in names})  # type: ignore[misc]
            if (bad := found[STATUS] != 0).any():
                raise self.outputs.fault(batch.take(bad)) or InputError(
                    self.place, "a sample failed", "narrow the inputs"
                )
            values = np.array([found[key] for key in names])
            parts.append(values.reshape(len(names), -1, len(realizations), self.repeats).mean(axis=3))
        return {"evaluations": np.array(parts)}

    def combine(self, round: Round, points: range, parts: Iterable[Arrays]) -> Arrays:
        evaluations = np.concatenate([part["evaluations"] for part in parts], axis=-1)
        whole = evaluations.shape[-1] == round.realizations
        found = [[self._indices(own if whole else own * np.nan) for own in point] for point in evaluations]
        return {name: np.array([[own[name] for own in point] for point in found]) for name in self.variables}

    def _indices(self, values: np.ndarray) -> Arrays:
        """Of one output, from [A, B or an input, sample]. There are none if it does not vary, or ever has no value."""
        inputs, count = len(values) - 2, values.shape[1]
        with np.errstate(all="ignore"):
            mean, sd = values[:2].mean(), values[:2].std()
        found = {name: np.full(inputs, np.nan) for name in self.variables} | {"output_mean": mean, "output_sd": sd}
        if not np.isfinite(values).all() or sd <= 1e-12 * abs(mean):
            return found
        a, b, mixed = (values[0] - mean) / sd, (values[1] - mean) / sd, (values[2:] - mean) / sd
        padded = np.vstack([mixed, a])[:, None]  # with an input that does nothing, since SciPy cannot take one alone
        indices = stats.sobol_indices(func={"f_A": a[None].copy(), "f_B": b[None].copy(), "f_AB": padded}, n=count)
        found |= {"sobol_first": indices.first_order[:inputs], "sobol_total": indices.total_order[:inputs]}

        # SciPy's own bootstrap takes no seed. These are the same estimators, on samples drawn with replacement.
        terms = np.vstack([b * (mixed - a), (mixed - a) ** 2 / 2, mixed - a, (a + b) / 2, (a**2 + b**2) / 2]) / count
        random = generator(self.seed, "bootstrap")
        sums = np.array(
            [terms @ np.bincount(random.integers(count, size=count), None, count) for _ in range(_RESAMPLES)]
        )
        (first, total, shift), centre = np.split(sums[:, :-2], 3, axis=1), sums[:, -2:-1]
        with np.errstate(all="ignore"):
            for name, resampled in zip(_KINDS, (first - centre * shift, total), strict=True):
                ends = np.quantile(resampled / (sums[:, -1:] - centre**2), [0.025, 0.975], axis=0)
                found[f"{name}_low"], found[f"{name}_high"] = ends
        return found
