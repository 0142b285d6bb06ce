"""A gamma-distributed stay of whole shape k is k hidden stages in a row, each left at k times the rate.

The compartment itself is the first stage. Whatever else it does, all its stages do.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

from metasim import limits
from metasim.errors import InputError
from metasim.model.expressions import apply, number
from metasim.model.model import Model, Transition
from metasim.model.parameters import Parameters, Quantity


def shape_of(transition: Transition, parameters: Parameters) -> float:
    assert transition.shape is not None
    tree = parameters.resolve(transition.shape)
    if tree.op != "number" or not 0 < tree.value < 1e6:
        cause = f"{transition.shape.label} must be one positive number"
        raise InputError(transition.shape.place, cause, "give one, such as 4; scenarios can compare several")
    return float(tree.value)


def in_stages(model: Model, parameters: Parameters) -> Model:
    """A stay whose shape is not whole is left as it is."""
    names, stages, timed = list(model.compartments), dict[int, tuple[int, ...]](), dict[int, str]()
    shapes = {t: shape_of(t, parameters) for t in model.transitions if t.shape}
    for transition, shape in shapes.items():
        assert transition.shape is not None
        for c in transition.sources if shape != 1 else ():
            if timed.setdefault(c, transition.name) != transition.name:
                cause = f"{names[c]} has two durations, in '{timed[c]}' and '{transition.name}'"
                raise InputError(transition.shape.place, cause, "keep one, with shares under `to`")
            hidden = int(shape) - 1 if shape.is_integer() else 0
            if len(names) + hidden > limits.COMPARTMENTS:
                cause = f"with these stages, the model passes the limit of {limits.COMPARTMENTS} compartments"
                raise InputError(transition.shape.place, cause, "lower the shape")
            stages[c] = tuple(range(len(names), len(names) + hidden))
            names += [f"{names[c]} (stage {stage})" for stage in range(2, hidden + 2)]

    def whole(c: int) -> tuple[int, ...]:
        return c, *stages.get(c, ())

    transitions = []
    for t in model.transitions:
        if t in shapes and shapes[t] != 1 and shapes[t].is_integer():
            transitions += _chain(t, int(shapes[t]), [whole(c) for c in t.sources])
        else:
            sources = tuple(own for c in t.sources for own in whole(c))
            via = {own: weight for c, weight in t.via.items() for own in whole(c)}
            transitions.append(replace(t, sources=sources, via=via, shape=None if shapes.get(t) == 1 else t.shape))
    mobility = model.mixing.mobility
    mobility += tuple(mobility[c] for c, own in stages.items() for _ in own if mobility)
    mixing = replace(model.mixing, mobility=mobility)
    written = tuple(t.shape for t in shapes if t.shape)
    return replace(
        model, compartments=tuple(names), transitions=tuple(transitions), mixing=mixing, stages=stages, shapes=written
    )


def _chain(transition: Transition, shape: int, stays: list[tuple[int, ...]]) -> list[Transition]:
    given, written = transition.rate, transition.shape
    assert given is not None and written is not None
    label = f"the rate of each of the {shape} stages of '{transition.name}'"
    rate = Quantity(apply("multiply", written.tree, given.tree), given.place, label, f"{shape}{given.text[1:]}")
    everyone = Quantity(number(1), given.place, label)
    onward = [
        Transition(transition.name, (c,), {following: everyone}, rate, {}, hidden=True)
        for stay in stays
        for c, following in pairwise(stay)
    ]
    return [*onward, replace(transition, sources=tuple(stay[-1] for stay in stays), rate=rate, shape=None)]
