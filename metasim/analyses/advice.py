"""Notes on results that follow the manual and may still mislead. Each is one sentence with its remedy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from metasim.batch.batch import Batch
from metasim.batch.setup import Setup
from metasim.config.experiment import CONTINUOUS, STOCHASTIC
from metasim.mixing.kind import kind_named
from metasim.model.expressions import Expr, walk
from metasim.model.parameters import STATEFUL

_SPARSE = 10  # contacts a person, under which ignoring who infected whom moves the threshold by about a fifth or more


def on_the_model(setup: Setup, reads_time_key: bool) -> Iterator[str]:
    """`reads_time_key` says whether a threshold is found anywhere in the run."""
    model, network, spec = setup.model, setup.network, setup.spec
    if model is None or spec.engine == "percolation":
        return
    mean_field = spec.engine not in STOCHASTIC and spec.approximation != "pairs"
    if network and kind_named(model.mixing.kind).persons and model.infections and mean_field:
        degree = network.degree[network.degree > 0]
        if len(degree) and degree.mean() < _SPARSE:
            yield (
                f"the mean-field approximation of `markov`, `ode` and `threshold` overstates the spread "
                f"on {network.name}, where people have only {degree.mean():.2g} contacts; "
                "use `approximation: pairs` for the threshold, and check with a `montecarlo` run"
            )
    if (
        spec.time
        and spec.engine != "threshold"
        and not reads_time_key
        and setup.continuous != (spec.engine in CONTINUOUS)
    ):
        other = "`engine: ode` for rates in continuous time" if setup.continuous else "`engine: markov` for whole steps"
        yield (
            f"`time: {spec.time}` has no effect on the {spec.engine} run '{setup.name}', "
            f"since only thresholds read it; use {other}"
        )

    used = setup.parameters.reachable(model.quantities())
    for name in sorted(used.keys() & set(setup.parameters.columns) & set(network.columns if network else ())):
        if not any(leaf.value == name for leaf in used[name].tree.find("name")):
            yield (
                f"'{name}' is both a parameter and a node column, and the parameter is used; "
                f"to use the column, write `parameters: {{{name}: {name}}}`"
            )

    for transition in model.transitions:
        resolved = [setup.parameters.resolved(name) for name in setup.parameters.reachable(transition.quantities())]
        trees = [tree for tree in (*resolved, *(q.tree for q in transition.quantities())) if tree]
        if spec.engine in CONTINUOUS and any(_is_an_instant(node) for node in walk(trees)):
            yield (
                f"in `{spec.engine}`, a test such as t == 30 in '{transition.name}' holds for an instant "
                "and has no effect; give it a length, as in 30 <= t < 31"
            )
    for c in sorted(model.doubtful):
        yield (
            f"{model.compartments[c]} counts as infected, since its people fall ill again with no contact; "
            "if those are imported cases, list it in the `from` of the import"
        )


def on_scenarios(setups: Sequence[Setup]) -> Iterator[str]:
    """A solved parameter that follows a scenario's changes can undo them. In another place, it is meant to differ."""

    def values(setup: Setup) -> dict[str, Any]:
        """One that depends on uncertain parameters is taken at their medians, at the sweep's first point."""
        found = {}
        for key, tree in getattr(setup.parameters.solver, "written", {}).items():
            if tree.op == "number" or tree.value.values.size:
                found[key] = tree.value if tree.op == "number" else tree.value.values
            else:
                from metasim.analyses.draws import medians

                found[key] = tree.value.solve(Batch.of(setup.grid.batch(range(1)).values | medians(setup)))
        return found

    def places(setup: Setup) -> set[str]:
        return set(setup.network.labels if setup.network else ())

    first, *others = setups
    for setup in (own for own in others if places(own) == places(first)):
        shared = ((values(first)[key], own) for key, own in values(setup).items() if key in values(first))
        if any(np.shape(a) != np.shape(b) or not np.allclose(a, b, 1e-6, 0, equal_nan=True) for a, b in shared):
            yield (
                f"threshold() or such_that is solved anew in the scenario '{setup.scenario}', and differs from that of "
                f"'{first.scenario}', which can undo what the scenario changes; to hold it, give it as a number, "
                "or name the parameters that must not count, as in threshold(closed=0)"
            )


def _is_an_instant(node: Expr) -> bool:
    bare = any(arg.op == "time" or (arg.op == "name" and arg.value == "t") for arg in node.args)
    return node.op == "equal" and bare


def on_derived(trees: Mapping[str, Expr], realizations: int) -> Iterator[str]:
    if names := [name for name, tree in trees.items() if realizations > 1 and not _is_linear(tree)]:
        verb = "is a function" if len(names) == 1 else "are functions"
        yield (
            f"{', '.join(names)} {verb} of the means over realizations, not a mean or a probability over them; "
            "for how they differ, use `per_realization`, `quantiles`, or measure `invaded` or `persistence`"
        )


def _is_random(tree: Expr) -> bool:
    return bool(tree.kinds & {"call", "free", *STATEFUL})


def _is_linear(tree: Expr) -> bool:
    """In the measured variables. Then the function of their means is the mean of the function."""
    if not _is_random(tree) or tree.op in ("free", *STATEFUL):
        return True
    if tree.op == "call":
        return tree.value not in ("median", "min", "max") and (
            tree.value not in ("mean", "sum") or _is_linear(*tree.args)
        )
    random = [_is_random(arg) for arg in tree.args]
    allowed = {
        "add": True,
        "subtract": True,
        "multiply": not all(random),
        "divide": not random[-1],
        "where": not random[0],
    }
    return allowed.get(tree.op, False) and all(map(_is_linear, tree.args))
