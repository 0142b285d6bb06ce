"""Each realization's values of the uncertain parameters: from their distributions, or jointly from a posterior."""

from __future__ import annotations

import io
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from metasim.analyses.distributions import Prior, generator, uniforms
from metasim.analyses.iterative import RESULT
from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.config.uncertain import StoredPosterior
from metasim.engines.engine import Cost, Engine, Evaluation
from metasim.errors import InputError, listing, suggest
from metasim.measures.variable import Arrays, Variable
from metasim.model.expressions import Expr
from metasim.model.parameters import Quantity
from metasim.readers.tracking import copy_of, record

REALIZATIONS = 1000  # unless the run says otherwise; a stochastic engine gets a tenth
_CHECKED = 1 << 17  # rows, up to which every draw is checked before the run


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """What a parameter is given as, when it comes from a posterior."""

    column: int
    median: float  # the prior's, while the posterior is not known
    posterior: np.ndarray | None  # [draw, parameter], if it is a stored one

    def __repr__(self) -> str:
        return f"column {self.column} of the posterior"


def priors_of(setup: Setup) -> dict[str, Prior]:
    """Of the distributions that the run uses."""
    return {name: Prior(own.given, own.place) for name, own in setup.uncertain.items() if name in setup.used}


def medians(setup: Setup) -> dict[str, float]:
    found = {name: own.given.median for name, own in _fitted(setup).items()}
    return found | {name: Prior(own.given, own.place).median for name, own in setup.uncertain.items()}


def _fitted(setup: Setup) -> dict[str, Quantity]:
    return {name: own for name, own in setup.parameters.definitions.items() if isinstance(own.given, Fitted)}


def _source(setup: Setup) -> Setup | StoredPosterior:
    given, place = setup.spec.draw_from, setup.at("draw_from")
    assert given
    if isinstance(given, StoredPosterior):
        return given
    if given not in setup.sources and given.endswith(".h5"):
        return StoredPosterior(result=given)
    calibrations = [name for name, own in setup.sources.items() if own.spec.calibrate]
    if given not in calibrations:
        fix = suggest(given, calibrations) if calibrations else "put a run with `calibrate` before this one"
        raise InputError(place, f"'{given}' is no earlier run that calibrates", fix + " (or name a result, as FIT.h5)")
    if axes := setup.sources[given].grid.axes:
        cause = f"'{given}' has a posterior at each value of {listing(axes)}, and this run can draw from only one"
        raise InputError(place, cause, f"add `sweep: {{{next(iter(axes))}: null}}` to '{given}'")
    return setup.sources[given]


def _check_calendar(setup: Setup, dated: str, start_date: object) -> None:
    if dated and str(start_date) != str(setup.spec.start_date):
        cause = f"the posterior of {dated} counts days from {start_date}, and this run does not"
        raise InputError(setup.at("draw_from"), cause, f"give it `start_date: {start_date}`")


def _stored(setup: Setup, source: StoredPosterior) -> tuple[list[str], np.ndarray, bool]:
    """The parameters' names, their draws, and whether the diagnostics passed."""
    place = setup.at("draw_from")
    content = copy_of(source.result) or place.path(source.result)
    path = content if isinstance(content, Path) else Path(source.result)
    if isinstance(content, Path) and not content.is_file():
        raise InputError(
            place, f"there is no result '{path}'", "check the path; it is relative to the file that names it"
        )
    record(source.result, content)
    try:
        with h5py.File(io.BytesIO(content) if isinstance(content, bytes) else content, "r", locking=False) as file:
            runs = [name for name, group in file.items() if group.attrs.get("analysis") == "calibration"]
            if not runs:
                raise InputError(place, f"{path} holds no calibration", "name the result of a run with `calibrate`")
            if (name := source.run or (runs[0] if len(runs) == 1 else "")) not in runs:
                fix = f"write `draw_from: {{result: {source.result}, run: NAME}}` with one of: {listing(runs)}"
                raise InputError(place, f"it is unclear which calibration in {path} is meant", fix)
            names, draws = list(file[name]["parameter"].asstr()[...]), file[name]["posterior"][...]
            converged, attrs = bool(file[name]["converged"][...].all()), file[name].attrs
            _check_calendar(
                setup, listing(set(attrs.get("dated", "").split(",")) & set(names)), attrs.get("start_date")
            )
    except (OSError, KeyError) as error:
        cause = f"{path} cannot be read as a result: {error!s:.100}"
        raise InputError(place, cause, "name an .h5 file that `metasim run` wrote") from None
    if draws.ndim > 3 or not np.isfinite(draws).all():
        raise InputError(place, f"the calibration in {path} has no one posterior", "finish it, with no sweep")
    return names, draws.reshape(-1, len(names)), converged


def with_posterior(setup: Setup) -> Setup:
    """The posterior goes over the model's and the experiment's parameters. The run's own, a scenario's and the
    sweep's go over it."""
    source, place, notes = _source(setup), setup.at("draw_from"), list(setup.notes)
    if isinstance(source, Setup):
        priors = priors_of(source)
        _check_calendar(setup, listing(name for name in source.dated if name in priors), source.spec.start_date)
        fitted = {name: Fitted(at, prior.median, None) for at, (name, prior) in enumerate(priors.items())}
    else:
        priors, (names, draws, converged) = {}, _stored(setup, source)
        fitted = {name: Fitted(at, float(np.median(draws[:, at])), draws) for at, name in enumerate(names)}
        if not converged:
            notes.append(f"the calibration in {source.result} DID NOT CONVERGE, and '{setup.name}' draws from it")
    scenario = (setup.spec.scenarios or {}).get(setup.scenario)
    definitions = dict(setup.parameters.definitions)
    for name, given in fitted.items():
        written = {} if "parameters" in setup.places else setup.spec.parameters
        repeats_prior = name in priors and name in definitions and definitions[name].given == priors[name].given
        if name in (*setup.grid.axes, *(scenario.parameters if scenario else ())) or (
            name in written and not repeats_prior
        ):
            where = (
                f"the scenario '{setup.scenario}'" if scenario and name in scenario.parameters else f"'{setup.name}'"
            )
            notes.append(f"{where} sets {name} itself, so that does not come from the posterior")
        else:
            definitions[name] = Quantity(Expr("free", value=name), place, name, "a draw of the posterior", given)
    return replace(setup, parameters=replace(setup.parameters, definitions=definitions), notes=tuple(notes))


class Draws:
    """A realization's values depend on the seed, their names and its number alone. So every point, scenario and
    candidate sees the same ones, and the posterior is gone through before any of its draws comes again."""

    def __init__(self, setup: Setup) -> None:
        self.seed, self.priors = setup.seed, priors_of(setup)
        self.fitted = {name: own.given for name, own in _fitted(setup).items() if name in setup.used}
        self.names = [name for name in setup.parameters.definitions if name in (*self.priors, *self.fitted)]
        self.posterior: np.ndarray | None = None
        self.needs: str | None = None
        self.stored = b""
        if setup.spec.draw_from and not self.fitted and not setup.scenario:
            cause = "this run uses none of the calibrated parameters"
            raise InputError(setup.at("draw_from"), cause, "give it the same model and names, or remove `draw_from`")
        if setup.spec.draw_from and isinstance(source := _source(setup), Setup):
            self.needs = source.name
        for given in [given for given in self.fitted.values() if given.posterior is not None][:1]:
            self._shuffle(given.posterior)
            self.stored = given.posterior.tobytes()

    def _shuffle(self, posterior: np.ndarray) -> None:
        self.posterior = generator(self.seed, "posterior").permutation(posterior.reshape(-1, posterior.shape[-1]))

    def receive(self, state: Arrays) -> None:
        self._shuffle(state[f"0/{RESULT}posterior"])

    @property
    def known(self) -> bool:
        return self.posterior is not None or not self.fitted

    def _column(self, name: str) -> np.ndarray:
        assert self.posterior is not None
        return self.posterior[:, self.fitted[name].column]

    def completed(self, batch: Batch) -> Batch:
        """With each row's draws."""
        numbers = batch.realizations
        values = {name: prior.quantile(uniforms(self.seed, name, numbers)) for name, prior in self.priors.items()}
        values |= {name: self._column(name).take(numbers % len(self._column(name))) for name in self.fitted}
        return replace(batch, values=batch.values | values)

    def quantile(self, name: str, shares: np.ndarray) -> np.ndarray:
        """Of one parameter's own distribution."""
        return self.priors[name].quantile(shares) if name in self.priors else np.quantile(self._column(name), shares)


def fault_of(engine: Engine, batch: Batch) -> InputError | None:
    """Why the first row of a batch is refused."""
    row = batch.take(slice(0, 1))
    try:
        if not engine.allows(row)[0]:
            system = getattr(engine, "system")  # noqa: B009 (every engine that takes parameters has one)
            for bound in system.bounds:
                if not {leaf.value for leaf in bound.tree.find("free")} - row.values.keys():
                    times = np.arange(min(system.limit, 4000) + 1.0 if "time" in bound.tree.kinds else 1)
                    values = system.scope.value(bound.tree, row, times[:, None, None])
                    if (outside := bound.outside(values)).any():
                        return bound.error(system.setup.parameters, values[outside][0], row.describe(0))
            return InputError(system.setup.place, f"a value is out of range{row.describe(0)}", "change the parameters")
        engine.evaluate_checked(row)
    except InputError as error:
        return error
    return None


def check_draws(engine: Engine, batch: Batch) -> None:
    """Leaving a draw out would change the distribution in silence."""
    if not (allowed := engine.allows(batch)).all() and (fault := fault_of(engine, batch.take(~allowed))):
        cause = f"{(~allowed).sum():,} of {len(batch):,} draws are out of range: {fault.cause}"
        raise InputError(fault.place, cause, "truncate the distribution with `min` and `max`, or choose another")


class Drawing(Engine):
    """Another engine, with the uncertain parameters drawn for each realization."""

    def __init__(self, setup: Setup, engine: Engine) -> None:
        self.setup, self.engine, self.draws = setup, engine, Draws(setup)
        self.coords, self.notes, self.cautions = engine.coords, engine.notes, engine.cautions
        self.attrs = engine.attrs | {"drawn": ",".join(self.draws.names)}
        self.realizations = REALIZATIONS // 10 if engine.realizations else REALIZATIONS
        trees = engine.formulas.trees if engine.formulas else {}
        read = {leaf.value for tree in trees.values() for leaf in tree.find("free")}
        for name in read & engine.variables.keys():
            cause = f"'{name}' is both an uncertain parameter and a result"
            raise InputError(setup.parameters.definitions[name].place, cause, "rename the parameter")
        self.shown = [name for name in self.draws.names if name not in (*engine.variables, *engine.coords, *trees)]
        hidden = not setup.spec.keep_realizations
        self.variables = engine.variables | {name: Variable(f"{name}, as drawn", hidden=hidden) for name in self.shown}

    def cost(self) -> Cost:
        return self.engine.cost()

    def least_rows(self, total: int) -> int:
        return self.engine.least_rows(total)

    def check(self) -> None:
        """A posterior that is yet to come is checked when it does. Past a limit, later draws are as they are run."""
        self.engine.check()
        count = min(self.setup.spec.realizations or self.realizations or 1, _CHECKED)
        for points in list(self.setup.grid.blocks(_CHECKED // count))[:1] if self.draws.known else ():
            check_draws(self.engine, self.draws.completed(self.setup.grid.batch(points).in_realizations(range(count))))

    def allows(self, batch: Batch) -> np.ndarray:
        return self.engine.allows(self.draws.completed(batch))

    def _evaluate(self, batch: Batch, strict: bool) -> Evaluation:
        batch = self.draws.completed(batch)
        if strict:
            check_draws(self.engine, batch)
        found = self.engine._evaluate(batch, strict)
        return replace(found, values=found.values | {name: batch.values[name] for name in self.shown})
