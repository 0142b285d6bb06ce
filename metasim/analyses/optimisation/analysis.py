"""Optimisation in rounds. One task replays the search on the scores so far, and goes on with it while its batches
are cheap. A dear batch becomes a round of many tasks. At the end, the best is judged beside the rules."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from metasim.analyses.analysis import Round
from metasim.analyses.distributions import generator
from metasim.analyses.draws import Draws, check_draws
from metasim.analyses.iterative import RESULT, TASKS, Iterative
from metasim.analyses.optimisation.rules import rules_of
from metasim.analyses.optimisation.scoring import Scorer
from metasim.analyses.optimisation.search import Search
from metasim.analyses.optimisation.strategy import Strategy, combinations
from metasim.analyses.outputs import CALL_SECONDS, STATUS, Outputs, refuse_keys, resolved
from metasim.analyses.registry import optimise_place
from metasim.batch.setup import Setup
from metasim.config.experiment import STOCHASTIC
from metasim.errors import InputError
from metasim.measures.variable import Arrays, Variable, prefixed, under

_SEARCH, _SCORE, _JUDGE = range(3)
_DEAR, _TASK_SECONDS = 1.0, 4.0
_SEARCH_SECONDS = 120.0  # what the default number of evaluations is guessed to take on one core
_ENUMERATED = 50_000


class _Paused(Exception):
    """The search waits for these candidates' scores."""


class _Replay:
    """Gives a search the scores that it had before. Each batch has a checksum, so that a processor which rounds
    otherwise and takes another path is never given the scores of other candidates."""

    def __init__(self, state: Arrays, score: Callable[[np.ndarray], np.ndarray], seconds: float) -> None:
        self.score, self.seconds, self.spent, self.at = score, seconds, 0.0, 0
        self.checks = state["checks"].tolist() if "checks" in state else []
        self.scores = np.split(state["scores"], np.cumsum(state["sizes"])[:-1]) if self.checks else []

    def add(self, candidates: np.ndarray, scores: np.ndarray) -> None:
        self.checks.append(zlib.crc32(candidates.tobytes()))
        self.scores.append(scores)

    def __call__(self, candidates: np.ndarray) -> np.ndarray:
        if self.checks[self.at : self.at + 1] != [zlib.crc32(candidates.tobytes())]:
            # A search that has left its earlier path goes on here, or two kinds of worker would undo each other.
            self.seconds *= self.at == len(self.checks)
            del self.checks[self.at :], self.scores[self.at :]
            needed = self.seconds * len(candidates) + CALL_SECONDS * bool(self.seconds)
            if needed > _DEAR or self.spent > _TASK_SECONDS:
                raise _Paused(candidates)
            self.spent += needed
            self.add(candidates, self.score(candidates))
        self.at += 1
        return self.scores[self.at - 1]

    def state(self) -> Arrays:
        sizes = {"checks": np.array(self.checks, np.int64), "sizes": np.array(list(map(len, self.scores)), np.int64)}
        return sizes | {"scores": np.concatenate(self.scores)} if self.checks else {}


class Optimisation(Iterative):
    takes_derived = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, 1)
        assert setup.spec.optimising
        spec, self.options, self.place = setup.spec, setup.spec.optimising, optimise_place(setup)
        fix = "remove it; the objective and the constraints are worked out in each realization, and averaged"
        refuse_keys(setup, ("quantiles", "per_realization", "keep_realizations"), "an optimisation", fix)
        for name in (name for name in self.options.over if name not in setup.used):
            fix = f"use it like a parameter, as in `initial: {{R: 0.9 * {name}}}` or `closures: {{nodes: {name}}}`"
            raise InputError(self.place / "over" / name, f"nothing uses the choice '{name}'", fix)
        self.seed, self.network, self.draws = setup.seed, setup.network, Draws(setup)
        scorer = self.scorer = Scorer(setup, self.draws)
        space, engine = scorer.space, scorer.outputs.engine
        self.rules = rules_of(setup, space, scorer.people)
        self.smooth, self.step = spec.engine not in STOCHASTIC, 1e-7 if spec.engine == "markov" else 1e-5
        self.most = self.options.max_evaluations or int(np.clip(_SEARCH_SECONDS / scorer.seconds, 5000, 300_000))
        self.enumerating = combinations(space) <= (self.options.max_evaluations or min(self.most, _ENUMERATED))
        self.seconds, self.memory = (
            self.grid.size * scorer.seconds * min(self.most, combinations(space)),
            scorer.outputs.memory,
        )
        self.measured: Outputs | None = None
        if spec.measure or spec.derived:
            derived = {name: (formula, setup.at("derived") / name) for name, formula in spec.derived.items()}
            self.measured = Outputs(setup, resolved(setup, derived), spec.measure)
        self.attrs = engine.attrs | {
            "analysis": "optimisation",
            "run": setup.name,
            "aim": self.options.aim[:3] + "imise",
        }
        self.attrs |= {"objective": scorer.outputs.quantities["objective"].text, "choices": ",".join(self.options.over)}
        self.attrs |= {"realizations": len(scorer.common), "fresh": len(scorer.fresh)} if scorer.random else {}
        self.notes = engine.notes
        self._declare(setup)
        if self.draws.known:
            self._check_candidates()

    def _declare(self, setup: Setup) -> None:
        scorer, space = self.scorer, self.scorer.space
        rules = ["random", *self.rules, *["greedy"] * (len(space.subsets) == 1)]
        self.coords = {"rule": np.array(rules, object)}
        self.variables = {
            "objective": Variable(str(self.attrs["objective"])),
            "objective_by_rule": Variable("the objective under each simple rule", ("rule",)),
            "enumerated": Variable("1 if every candidate was tried", dtype="int8"),
            "exhausted": Variable("1 if the search was stopped by its limit of evaluations", dtype="int8"),
            "evaluations": Variable("candidates tried"),
        }
        if scorer.random:
            self.variables["objective_sem"] = Variable("standard error of the objective")
            self.variables["objective_by_rule_sem"] = Variable("standard error of objective_by_rule", ("rule",))
            self.variables["objective_in_search"] = Variable("the objective on the draws that guided the search")
        if scorer.owners:
            self.coords["constraint"] = np.array(self.options.subject_to, object)
            self.variables["slack"] = Variable("by how much the constraint holds", ("constraint",))
            self.variables["feasible_by_rule"] = Variable(
                "share of the rule's choices that keep the constraints", ("rule",)
            )
        for name, choice in self.options.over.items():
            axis = () if choice.between else ("link",) if choice.among == "links" else ("node",)
            self.variables[f"optimum_{name}"] = Variable(f"best {name} found", axis)
            if axis == ("node",) and self.network:
                self.coords["node"] = self.network.labels
            elif axis and self.network:
                ends = self.network.labels[np.column_stack(self.network.links)]
                self.coords |= {"link": np.array([" – ".join(pair) for pair in ends], object), "end": np.arange(2)}
                self.variables["link_ends"] = Variable("the links' two ends", ("link", "end"), (), "str")
        if self.measured:
            engine = self.measured.engine
            own = {name: engine.variables[name] for name in setup.spec.measure or () if name in engine.variables}
            for name, variable in (own | self.measured.variables).items():
                if name in (*self.variables, *self.coords):
                    raise InputError(
                        setup.at("derived") / name, f"'{name}' is a result of the optimisation", "rename it"
                    )
                if any(axis not in engine.coords for axis in variable.further):
                    raise InputError(setup.place, f"'{name}' needs a run of a known length", "add `steps:`")
                self.variables[name] = Variable(f"{variable.long_name}, under the best choice", variable.further)
                self.coords |= {axis: engine.coords[axis] for axis in variable.further}
            self.attrs["measured"] = ",".join([*own, *self.measured.variables])

    def _check_candidates(self) -> None:
        scorer, engine = self.scorer, self.scorer.outputs.engine
        candidates = np.array([*self.rules.values(), *scorer.space.drawn(64, generator(self.seed, "check"))])
        batches = (scorer.batch(0, own[None], range(min(scorer.fresh.stop, 2000))) for own in candidates)
        if not any(engine.allows(batch).all() for batch in batches):
            if self.draws.names and engine.allows(batch := scorer.batch(0, candidates[:1], range(2000))).any():
                check_draws(engine, batch)
            raise self._none_valid(0, candidates)

    def _none_valid(self, point: int, candidates: np.ndarray) -> InputError:
        batch = self.scorer.batch(point, candidates[:1], self.scorer.common)
        bad = self.scorer.outputs.evaluate(batch, lambda _: {})[STATUS] != 0
        if bad.any() and (fault := self.scorer.outputs.fault(batch.take(bad))):
            return InputError(
                fault.place, f"no candidate is valid: {fault.cause}", f"narrow the choices, or {fault.fix}"
            )
        cause = "the objective or a constraint has no value for any candidate"
        return InputError(self.place, cause, "check for a division by 0, or a case that never arrives")

    def _blocks(self, count: int, seconds: float) -> list[np.ndarray]:
        tasks = math.ceil(count * seconds / np.clip(count * seconds / 32, _DEAR / 4, _TASK_SECONDS))
        return np.array_split(np.arange(count), min(tasks, count))

    def work(self, point: int, state: Arrays, task: int) -> Arrays:
        stage, scorer = int(state.get("stage", _SEARCH)), self.scorer
        if stage == _SEARCH:
            return self._search(point, state)
        candidates = state["asked"][np.array_split(np.arange(len(state["asked"])), int(state[TASKS]))[task]]
        if stage == _SCORE:
            return {"scores": scorer.scores(point, candidates)}
        found = {"samples": scorer.samples(point, candidates, scorer.fresh)}
        if task == 0 and self.measured:
            names = str(self.attrs["measured"]).split(",")
            batch = scorer.batch(point, candidates[:1], scorer.fresh)
            sums = self.measured.evaluate(batch, lambda own: {name: own[name].sum(axis=0)[None] for name in names})
            found |= prefixed(RESULT, {name: sums[name].sum(axis=0) / len(batch) for name in names})
        return found

    def _search(self, point: int, state: Arrays) -> Arrays:
        scorer = self.scorer
        replay = _Replay(state, lambda candidates: scorer.scores(point, candidates), scorer.seconds)
        search = Search(scorer.space, replay, self.most, generator(self.seed, "search"), self.smooth)
        strategy = Strategy(search, self.rules, self.network, self.step)
        try:
            strategy.run(self.enumerating)
        except _Paused as paused:
            (asked,) = paused.args
            own = {"stage": _SCORE, "asked": asked, TASKS: len(self._blocks(len(asked), scorer.seconds))}
            return replay.state() | prefixed("", own | {"spent": search.spent, "best": search.best_scores[0]})
        if np.isinf(search.best_merit):
            raise self._none_valid(point, strategy.at_random)
        if not search.feasible and self.grid.size == 1:
            slack = scorer.slack(search.best_scores[1:] * scorer.units[1:])
            cause = (
                f"none of the {search.spent:,} candidates tried keeps the constraints: the nearest misses "
                f"`{self.options.subject_to[slack.argmin()]}` by {-slack.min():.4g}"
            )
            raise InputError(self.place / "subject_to" / int(slack.argmin()), cause, "loosen it, or widen the choices")
        asked = np.array([search.best, *strategy.rules.values(), *strategy.at_random])
        found = {"evaluations": search.spent, "enumerated": self.enumerating, "exhausted": not strategy.finished}
        found |= {"objective_in_search": scorer.sign * search.best_scores[0]} if scorer.random else {}
        tasks = len(self._blocks(len(asked), scorer.outputs.seconds * len(scorer.fresh)))
        own = {"stage": _JUDGE, "asked": asked, TASKS: tasks, "rules": len(strategy.rules), "feasible": search.feasible}
        return prefixed("", own) | prefixed("found ", found)

    def advance(self, point: int, state: Arrays, done: list[Arrays]) -> Arrays:
        stage = int(state.get("stage", _SEARCH))
        if stage == _SEARCH:
            return done[0]
        if stage == _SCORE:
            replay = _Replay(state, np.asarray, 0.0)
            replay.add(state["asked"], np.concatenate([own["scores"] for own in done]))
            so_far = {"spent": state["spent"] + len(state["asked"]), "best": state["best"]}
            return replay.state() | prefixed("", so_far | {"stage": _SEARCH, TASKS: 1})
        found = self._judged(state, np.concatenate([own["samples"] for own in done])) | under(RESULT, done[0])
        if not state["feasible"]:  # at one point of a sweep, which does not stop the others
            found = {name: found[name] for name in found if name == "slack" or "_by_rule" in name}
        return prefixed(RESULT, found | under("found ", state))

    def _judged(self, state: Arrays, samples: np.ndarray) -> Arrays:
        """From the samples of the best candidate, the rules' and the random ones."""
        scorer, first_random = self.scorer, 1 + int(state["rules"])
        means = samples.mean(axis=1)
        drawn = first_random + np.flatnonzero(~np.isnan(means[first_random:, 0]))

        def by_rule(values: np.ndarray, at_random: float) -> np.ndarray:
            unreached = len(self.coords["rule"]) - first_random
            return np.concatenate([[at_random], values[1:first_random], [np.nan] * unreached])

        def mean(values: np.ndarray) -> float:
            return float(values[drawn].mean()) if len(drawn) else np.nan

        found = {"objective": means[0, 0], "objective_by_rule": by_rule(means[:, 0], mean(means[:, 0]))}
        if scorer.random:
            with np.errstate(all="ignore"):
                errors = samples[..., 0].std(axis=1, ddof=1) / math.sqrt(samples.shape[1])
                among = means[drawn, 0].var() / len(drawn) if len(drawn) else np.nan
            found |= {
                "objective_sem": errors[0],
                "objective_by_rule_sem": by_rule(errors, math.sqrt(among + mean(errors) ** 2)),
            }
        if scorer.owners:
            slack = scorer.slack(means[:, 1:])
            kept = (slack >= 0).all(axis=1).astype(float)
            found |= {"slack": slack[0], "feasible_by_rule": by_rule(kept, mean(kept))}
        return found | {f"optimum_{name}": own[0] for name, own in scorer.space.values(state["asked"][:1]).items()}

    def summarise(self, last: Round, stored: Mapping[str, Any]) -> None:
        super().summarise(last, stored)
        if "link_ends" in self.variables and self.network:
            stored["link_ends"][...] = self.network.labels[np.column_stack(self.network.links)]

    def standing(self, state: Arrays) -> str:
        if state["stage"] == _JUDGE:
            return "judging the best beside the rules"
        best = f", best {self.scorer.sign * state['best']:.6g}" if np.isfinite(state["best"]) else ""
        return f"{state['spent']:,.0f} candidates{best}"
