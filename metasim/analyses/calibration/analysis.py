"""Calibration in stages: climb to the modes, walk until the diagnostics pass, and predict the observations."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from metasim.analyses.calibration import ensemble
from metasim.analyses.calibration.ensemble import Mixture
from metasim.analyses.calibration.modes import Modes, climb, rows_a_climb
from metasim.analyses.calibration.posterior import Posterior
from metasim.analyses.calibration.walkers import TASK_SECONDS, Walkers, mixture_in
from metasim.analyses.distributions import Prior, generator
from metasim.analyses.iterative import RESULT, TASKS, Iterative
from metasim.analyses.outputs import CALL_SECONDS, refuse_keys
from metasim.batch.setup import Setup
from metasim.errors import InputError, listing
from metasim.measures.variable import Arrays, Variable, prefixed, under

R_HAT = 1.01
EFFECTIVE = (
    0.4  # of the draws. A walker gives few, so only nearly independent ones show that it has forgotten its start
)
_CLIMB, _WALK, _ANNEAL, _PREDICT = range(4)
_STARTS, _ITERATIONS, _MODES = 16, 100, 8
_BELL = 0.5  # the share of one t distribution's points that is accepted where the posterior is shaped like a bell
_NEGLIGIBLE = 12.0  # a mode with less log mass than the heaviest by this much is left
_SCORES = np.linspace(-8, 8, 321)

_VARIABLES = {
    "posterior": Variable("draws of the posterior", ("chain", "draw", "parameter")),
    "best": Variable("values of the highest posterior density", ("parameter",)),
    "r_hat": Variable("rank-normalised split R-hat between the ensembles", ("parameter",)),
    "ess": Variable("bulk effective sample size", ("parameter",)),
    "converged": Variable("1 if the diagnostics passed", dtype="int8"),
    "at_edge": Variable(
        "−1 or 1 if the posterior lies at the prior's lower or upper edge", ("parameter",), dtype="int8"
    ),
    "informed": Variable("1 if the posterior differs from the prior", ("parameter",), dtype="int8"),
    "prior": Variable("the prior's quantile at each normal score", ("parameter", "score")),
    "evaluations": Variable("runs of the model"),
    "rejected": Variable("share of the last proposals that were out of range or stiff"),
}


class _Counted:
    """One point's log density, which counts its rows."""

    def __init__(self, posterior: Posterior, point: int) -> None:
        self.posterior, self.point, self.counts = posterior, point, np.zeros(2)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        found = self.posterior.log_density(self.point, scores)
        self.counts += len(found), np.isinf(found).sum()
        return found


def _edge(prior: Prior, values: np.ndarray, scores: np.ndarray) -> int:
    """At an edge, the data pull it that way, and it piles up against the end or lies far out in the tail."""
    side = 1 if scores.mean() > 0 else -1
    scale = np.log if prior.given.loguniform or prior.given.lognormal else np.asarray
    with np.errstate(divide="ignore"):
        near, middle = np.quantile(
            np.abs(scale(values) - scale(prior.high if side > 0 else prior.low)).clip(0, 1e300), [0.1, 0.5]
        )
    return side * int(abs(scores.mean()) > 3 or (abs(scores.mean()) > 0.5 and near < 0.3 * middle))


def _by_task(parts: list[Arrays]) -> dict[str, Any]:
    return {TASKS: len(parts), **{f"{task} {key}": own[key] for task, own in enumerate(parts) for key in own}}


class Calibration(Iterative):
    """The walk goes in stretches, each twice as long as the last and thinned to the same number of draws. All those
    before the last are warm-up, and fit the mixture that the next proposes from. Unless the first two show a
    posterior like one bell, the ensembles then start anew from the prior, and are annealed."""

    takes_derived = False

    def __init__(self, setup: Setup) -> None:
        assert setup.spec.calibrate
        spec, self.options, self.seed = setup.spec, setup.spec.calibrate, setup.seed
        later = f"a later run with `draw_from: {setup.name}`"
        if spec.engine not in ("markov", "ode"):
            why = (
                "follows no course in time" if spec.engine == "threshold" else "is stochastic, so it has no likelihood"
            )
            fix = f"calibrate on `markov` or `ode`, and run {spec.engine} as {later}"
            raise InputError(setup.at("calibrate"), f"the {spec.engine} engine cannot be calibrated: it {why}", fix)
        refuse_keys(setup, ("draw_from",), "a calibration", "give priors, and fit all the observations together")
        unused = ("realizations", "quantiles", "per_realization", "keep_realizations")
        refuse_keys(setup, unused, "a calibration", f"move it to {later}; `draws` sets the size of the posterior")
        posterior = self.posterior = Posterior(setup)
        self.size, self.chains, seconds = len(posterior.priors), self.options.chains, posterior.fit.seconds
        self.draws_a_chain = math.ceil(self.options.draws / self.chains)
        self.walkers = Walkers(posterior.scales, self.options.draws, self.chains, seconds)
        climbers = 4 if seconds * _STARTS * rows_a_climb(self.size) > 20 * CALL_SECONDS else 1
        self.starts = _STARTS // climbers
        self.iterations = int(np.clip(TASK_SECONDS / (seconds * self.starts * rows_a_climb(self.size)), 1, _ITERATIONS))
        super().__init__(setup, climbers)

        engine, own = posterior.whole.engine, posterior.variables()
        axes = {axis for variable in own.values() for axis in variable.further}
        self.coords = {"chain": np.arange(self.chains), "draw": np.arange(self.draws_a_chain), "score": _SCORES}
        self.coords |= {"parameter": np.array(list(posterior.priors), object)}
        self.coords |= {axis: labels for axis, labels in engine.coords.items() if axis in axes}
        for name in spec.derived.keys() & {*_VARIABLES, *self.coords}:
            raise InputError(setup.at("derived") / name, f"'{name}' is a result of the calibration", "rename it")
        self.variables = _VARIABLES | own
        self.attrs = engine.attrs | {"analysis": "calibration", "run": setup.name, "realizations": ""}
        self.attrs |= {"series": ",".join(posterior.names), "observations_credit": posterior.credit}
        self.notes = (*engine.notes, *posterior.notes)
        if left_out := [name for name in spec.derived if name not in posterior.derived]:
            self.notes += (f"'{setup.name}' derives single numbers only, so not {listing(left_out)}; add {later}",)
        if spec.measure:
            self.notes += (f"'{setup.name}' stores what its observations need; for its `measure`, add {later}",)
        self.seconds = seconds * self.grid.size * self.options.draws * 3 * self.size**2
        self.memory = posterior.whole.memory

    def fingerprint(self) -> bytes:
        return self.posterior.fingerprint()

    def work(self, point: int, state: Arrays, task: int) -> Arrays:
        density, stage = _Counted(self.posterior, point), int(state.get("stage", _CLIMB))
        random = generator(self.seed, "calibration", int(state.get("round", 0)), task)
        own = under(f"{task} ", state)
        if stage == _CLIMB:
            found = self._climb(density, own, random)
        elif stage == _WALK:
            found = self.walkers.walk(density, own, int(state["thin"]), int(state["step"]), random)
        elif stage == _ANNEAL:
            found = self.walkers.anneal(density, own, mixture_in(under("modes ", state)), random)
        else:
            found = self._predict(density, state, random)
        return found | {"counts": density.counts}

    def _climb(self, density: _Counted, own: Arrays, random: np.random.Generator) -> Arrays:
        if own:
            modes, climbing = Modes(*(own[field].copy() for field in Modes._fields)), own["climbing"].copy()
        else:
            modes, climbing = self._starts(density, random)
        reached, climbing[climbing] = climb(density, modes.take(moving := climbing.copy()), self.iterations)
        for part, new in zip(modes, reached, strict=True):
            part[moving] = new
        return modes._asdict() | {"climbing": climbing}

    def _starts(self, density: _Counted, random: np.random.Generator) -> tuple[Modes, np.ndarray]:
        """Among draws of the prior: the best, and some others in case that those all lie under one mode."""
        scores, heights = np.zeros((0, self.size)), np.zeros(0)
        while np.isfinite(heights).sum() < self.starts and len(heights) < 20_000:
            drawn = random.standard_normal((max(len(heights), 8 * self.starts * self.size), self.size))
            scores, heights = np.vstack([scores, drawn]), np.append(heights, density(drawn))
        order = np.argsort(-heights, kind="stable")[: np.isfinite(heights).sum()]
        if not len(order):
            raise self.posterior.no_valid_value(self.posterior.batch(density.point, scores))
        self.posterior.check_possible(density.point, scores[order[:: -(-len(order) // 32)]])
        best = order[
            np.unique(
                np.geomspace(1, max(len(order) / 3, min(self.starts, len(order))), self.starts).round().astype(int)
            )
            - 1
        ]
        return Modes(scores[best], heights[best], np.tile(0.3 * np.eye(self.size), (len(best), 1, 1))), np.ones(
            len(best), bool
        )

    def _stored(self, kept: np.ndarray) -> np.ndarray:
        draws = ensemble.by_walker(kept)
        return draws[:, np.arange(self.draws_a_chain) * draws.shape[1] // self.draws_a_chain]

    def _predict(self, density: _Counted, state: Arrays, random: np.random.Generator) -> Arrays:
        posterior, scores = self.posterior, state["kept"].reshape(-1, self.size)
        scales, values = posterior.scales, posterior.scales.values(scores)
        heights = state["kept heights"].ravel() + scales.change(scores, values)
        spread = np.linalg.cholesky(np.atleast_2d(np.cov(scores.T)) + 1e-14 * np.eye(self.size))
        start = Modes(scores[[heights.argmax()]], heights[[heights.argmax()]], spread[None])
        top, _ = climb(
            lambda trials: density(trials) + scales.change(trials, scales.values(trials)), start, 10, close=1e-3
        )
        stored = self._stored(state["kept"])
        found = {
            "posterior": scales.values(stored),
            "best": scales.values(top.points[0]),
            "at_edge": [
                _edge(prior, values[:, at], scores[:, at]) for at, prior in enumerate(posterior.priors.values())
            ],
            "informed": (scores.std(axis=0) < 0.8) | (np.abs(scores.mean(axis=0)) > 0.5),
            "prior": [prior.at_score(_SCORES) for prior in posterior.priors.values()],
        }
        return prefixed(RESULT, found | posterior.predictions(density.point, stored, random))

    def advance(self, point: int, state: Arrays, done: list[Arrays]) -> Arrays:
        rows, rejected = np.sum([own.pop("counts") for own in done], axis=0)
        common = {"round": int(state.get("round", 0)) + 1, "spent": state.get("spent", 0) + rows}
        state, stage = state | prefixed("", common), int(state.get("stage", _CLIMB))
        if stage == _PREDICT:
            return done[0] | prefixed(RESULT, under("found ", state) | {"evaluations": state["spent"]})
        if stage == _CLIMB:
            following = self._after_climb(state, done)
        elif stage == _WALK:
            following = self._after_walk(state, done, rejected / rows)
        else:
            following = self._after_annealing(state, done)
        lasting = {key: values for key, values in state.items() if key.startswith(("modes ", "found "))}
        return lasting | prefixed("", common | following)

    def _after_climb(self, state: Arrays, done: list[Arrays]) -> dict[str, Any]:
        room = state["round"] * self.iterations < _ITERATIONS and state["spent"] < self.options.max_evaluations / 4
        if room and any(own["climbing"].any() for own in done):
            return _by_task(done) | {"stage": _CLIMB}
        modes = Modes(*(np.concatenate([own[field] for own in done]) for field in Modes._fields)).distinct(_NEGLIGIBLE)
        modes = modes.take(list(range(min(len(modes.points), _MODES))))
        mixture = Mixture(np.full(len(modes.points), 1 / len(modes.points)), modes.points, 1.2 * modes.axes)._asdict()
        task = {f"{at} {key}": part for at in range(self.walkers.together) for key, part in mixture.items()}
        tasks = _by_task([task] * (self.chains // self.walkers.together))
        return tasks | prefixed("modes ", mixture) | {"stage": _WALK, "thin": 1, "step": 0}

    def _after_walk(self, state: Arrays, done: list[Arrays], rejected: float) -> dict[str, Any]:
        walkers, walking = self.walkers, _by_task(done) | {"stage": _WALK}
        thin, step = int(state["thin"]), int(state["step"]) + walkers.steps_a_task
        if step < walkers.kept * thin:
            return walking | {"thin": thin, "step": step}
        spare = state["spent"] + 2 * thin * walkers.kept * walkers.count * self.chains <= self.options.max_evaluations
        if thin == 1 and spare:
            return walking | {"thin": 2, "step": 0}
        kept, heights, accepted = (
            np.array([own[f"{at} {key}"] for own in done for at in range(walkers.together)])
            for key in ("kept", "kept heights", "accepted")
        )
        r_hat, ess = ensemble.r_hat(kept), ensemble.effective_draws(ensemble.by_walker(kept))
        unexplored = thin == 1 or (thin == 2 and (accepted.mean() < _BELL or len(state["modes weights"]) > 1))
        converged = not unexplored and (r_hat <= R_HAT).all() and (ess >= EFFECTIVE * heights.size).all()
        if self.draws_a_chain < walkers.kept * walkers.count:
            ess = np.minimum(ess, ensemble.effective_draws(self._stored(kept)))
        found = prefixed("found ", {"r_hat": r_hat, "ess": ess, "converged": converged, "rejected": rejected})
        draws: dict[str, Any] = {"kept": kept, "kept heights": heights}
        if not converged and spare:
            return walking | found | (draws | {"stage": _ANNEAL} if unexplored else {"thin": 2 * thin, "step": 0})
        return {**found, **draws, "stage": _PREDICT, TASKS: 1}

    def _after_annealing(self, state: Arrays, done: list[Arrays]) -> dict[str, Any]:
        """The draws from before it are kept meanwhile, for the case that the evaluations run out."""
        if all(own["power"] == 1 for own in done):
            return _by_task([{key: own[key] for key in own if key != "power"} for own in done]) | {
                "stage": _WALK,
                "thin": 3,
                "step": 0,
            }
        earlier = {key: state[key] for key in ("kept", "kept heights")}
        if state["spent"] > self.options.max_evaluations:
            return {**earlier, "stage": _PREDICT, TASKS: 1}
        return _by_task(done) | earlier | {"stage": _ANNEAL}

    def standing(self, state: Arrays) -> str:
        doing = ("seeking the modes", "sampling", "annealing", "predicting")[int(state["stage"])]
        found = under("found ", state)
        so_far = f", R-hat {found['r_hat'].max():.3f}, {found['ess'].min():,.0f} effective draws" if found else ""
        return f"{doing}, {state['spent']:,.0f} evaluations{so_far}"
