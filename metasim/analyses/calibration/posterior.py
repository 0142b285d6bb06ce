"""A run's posterior density, over the normal scores of its priors. There the prior is a standard normal."""

from __future__ import annotations

import hashlib
import math
import re
from dataclasses import replace

import numpy as np

from metasim.analyses.calibration.likelihood import Likelihood
from metasim.analyses.calibration.observations import Rows
from metasim.analyses.calibration.scales import Scales
from metasim.analyses.distributions import generator
from metasim.analyses.draws import priors_of
from metasim.analyses.outputs import STATUS, Outputs, resolved
from metasim.analyses.registry import expressions
from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.errors import InputError, listing
from metasim.measures.variable import Arrays, Variable

_TRIED = 4000  # draws of the prior, among which one must be valid
_BAND_DRAWS, _BAND_NUMBERS = 2000, 1 << 23


class Posterior:
    def __init__(self, setup: Setup) -> None:
        assert setup.spec.calibrate
        self.place, self.grid, self.priors = setup.at("calibrate"), setup.grid, priors_of(setup)
        if not self.priors:
            fix = "give each one to fit a prior, such as `beta: {lognormal: {mean: 0.5, sd: 0.3}}`"
            raise InputError(self.place, "no parameter that this run uses is a distribution", fix)
        self.scales = Scales(self.priors.values())
        specs = setup.spec.calibrate.observations
        tables = [Rows(setup, spec, self.place / "observations" / index) for index, spec in enumerate(specs)]
        last, written = max(1, *(rows.last for rows in tables)), expressions(setup)
        self.steps = max(setup.spec.steps or 0, last)

        def lasting(steps: int) -> Setup:
            return replace(setup, spec=setup.spec.model_copy(update={"steps": steps}))

        self.fit = self.whole = Outputs(lasting(last), resolved(setup, written))
        derived = {f"derived {name}": (own, setup.at("derived") / name) for name, own in setup.spec.derived.items()}
        if self.steps > last or derived:
            self.whole = Outputs(lasting(self.steps), resolved(setup, written | derived))
        if self.fit.engine.random:
            cause = f"calibration needs a deterministic run, and this one draws {self.fit.engine.random} at random"
            raise InputError(
                self.place,
                cause,
                "fix them: put the first cases `at:` a node, or give a share of every node, as in `initial: {I: 1e-4}`",
            )
        self.derived = [name for name in setup.spec.derived if not self.whole.variables[f"derived {name}"].further]
        self.likelihoods = [Likelihood(index, rows, self.fit, self.steps) for index, rows in enumerate(tables)]
        names = [re.sub(r"\W+", "_", spec.column).strip("_") for spec in specs]
        self.names = [f"{name}_{at + 1}" if names.count(name) > 1 else name for at, name in enumerate(names)]
        self.notes = tuple(dict.fromkeys(note for rows in tables for note in rows.source.notes))
        self.credit = "; ".join(dict.fromkeys(rows.source.credit for rows in tables if rows.source.credit))
        self.when = [tables[0].when(time) for time in range(last + 1)]
        batch = self.batch(0, generator(setup.seed, "prior").standard_normal((_TRIED, len(self.priors))))
        if not any(self.fit.engine.allows(block).any() for block in batch.blocks(100)):
            raise self.no_valid_value(batch)

    def fingerprint(self) -> bytes:
        parts = (part.tobytes() for own in self.likelihoods for part in (own.series.fitted, own.series.held_out))
        return hashlib.sha256(b"".join(parts)).digest()

    def batch(self, point: int, scores: np.ndarray) -> Batch:
        axes = self.grid.batch(range(point, point + 1)).values
        return Batch.of(axes | dict(zip(self.priors, self.scales.values(scores).T, strict=True)))

    def log_density(self, point: int, scores: np.ndarray) -> np.ndarray:
        """−inf in a row that is out of range or stiff."""

        def of_block(values: Arrays) -> Arrays:
            with np.errstate(all="ignore"):
                return {"sum": np.sum([own.log_likelihood(values) for own in self.likelihoods], axis=0)}

        found = self.fit.evaluate(self.batch(point, scores), of_block)
        valid = (found[STATUS] == 0) & np.isfinite(found["sum"])
        return np.where(valid, found["sum"] - (scores**2).sum(axis=1) / 2, -np.inf)

    def no_valid_value(self, batch: Batch) -> InputError:
        fix = f"move the priors of {listing(self.priors)} to where the model and the likelihood have values"
        if fault := self.fit.fault(batch):
            cause = f"none of {len(batch):,} draws of the priors is valid: {fault.cause}"
            return InputError(fault.place, cause, f"{fix}; or {fault.fix}")
        cause = f"none of {len(batch):,} draws of the priors is valid: a mean, spread or delay is negative or no number"
        return InputError(self.place / "observations", cause, fix)

    def check_possible(self, point: int, scores: np.ndarray) -> None:
        """A count that the model cannot give at any of these values is a mistake in the dates or the expression."""
        found = self.fit.evaluate(
            self.batch(point, scores), lambda values: {own.key: own.expected(values) for own in self.likelihoods}
        )
        for own in (own for own in self.likelihoods if own.noise != "sd"):
            never = (own.at_observations(found[own.key]) <= 0).all(axis=0) & (own.observed > 0)
            for at in np.flatnonzero(never)[:1]:
                cause = (
                    f"{own.observed[at]:g} are observed on {self.when[own.times[at]]}, where the model gives "
                    f"exactly none at any values tried ({never.sum():,} such observations)"
                )
                fix = "start earlier or seed there, leave them out with `start:`, or add a background to `model`"
                raise InputError(own.place, cause, fix)

    def variables(self) -> dict[str, Variable]:
        found = {
            name: Variable(self.whole.quantities[f"derived {name}"].text, ("chain", "draw")) for name in self.derived
        }
        for name, own in zip(self.names, self.likelihoods, strict=True):
            meanings = {
                f"observed_{name}": f"{own.spec.column}, as observed and fitted",
                f"held_out_{name}": f"{own.spec.column}, as observed and not fitted",
                f"expected_{name}": f"posterior mean of {own.spec.model}",
                f"predicted_{name}": f"median of the {own.spec.column} that the posterior predicts",
                f"predicted_{name}_low": "lower end of the 95 % predictive band",
                f"predicted_{name}_high": "upper end of the 95 % predictive band",
            }
            if np.isnan(own.series.held_out).all():
                del meanings[f"held_out_{name}"]
            found |= {key: Variable(meaning, own.axes) for key, meaning in meanings.items()}
        return found

    def predictions(self, point: int, scores: np.ndarray, random: np.random.Generator) -> Arrays:
        """The values of `variables`, from draws [chain, draw, parameter]."""
        flat, found = scores.reshape(-1, scores.shape[-1]), Arrays()
        if self.derived:
            keys = {name: f"derived {name}" for name in self.derived}
            values = self.whole.evaluate(self.batch(point, flat), lambda own: {name: own[keys[name]] for name in keys})
            found = {name: values[name].reshape(scores.shape[:2]) for name in keys}

        def of_block(values: Arrays) -> Arrays:
            means = {own.key: own.expected(values) for own in self.likelihoods}
            return means | {own.key + "spread": own.spread(values) for own in self.likelihoods}

        size = sum(math.prod(own.series.fitted.shape) for own in self.likelihoods)
        some = random.permutation(flat)[: int(np.clip(_BAND_NUMBERS // size, 200, _BAND_DRAWS))]
        values = self.whole.evaluate(self.batch(point, some), of_block)
        if (bad := values[STATUS] != 0).any() and (fault := self.whole.fault(self.batch(point, some[bad]))):
            raise InputError(fault.place, f"after the last observation, {fault.cause}", fault.fix)
        for name, own in zip(self.names, self.likelihoods, strict=True):
            reports = own.reports(values[own.key], values[own.key + "spread"], random)
            low, median, high = np.quantile(reports, [0.025, 0.5, 0.975], axis=0)
            found |= {f"observed_{name}": own.series.fitted, f"held_out_{name}": own.series.held_out}
            found |= {f"expected_{name}": values[own.key].mean(axis=0), f"predicted_{name}": median}
            found |= {f"predicted_{name}_low": low, f"predicted_{name}_high": high}
        return {name: found[name] for name in self.variables()}
