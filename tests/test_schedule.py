"""Bounds, derivatives and switches of expressions, against their values at many points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metasim.errors import Place
from metasim.model import schedule
from metasim.model.algebra import ONE, ZERO, derivative
from metasim.model.expressions import evaluate
from metasim.model.parameters import Parameters, Quantity


def tree(text):
    return Parameters({}, ("S", "I")).resolve(Quantity.read(text, Place(), ""))


def value(expression, t=0.0, share=0.0, **views):
    """`views` give the time in each view."""
    return evaluate(expression, lambda leaf: {"time": t, "share": share}.get(leaf.op, views.get(leaf.op)))


FORMS = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "min({}, {})", "max({}, {})", "{} < {}", "{} >= {}", "{} == {}"]
FORMS += ["abs({})", "exp({})", "log({})", "sqrt({})", "sin({})", "cos({})", "{} ** 2", "{} ** 3", "{} ** -1"]
FORMS += ["{} ** 0.5", "2 ** {}", "{} ** {}", "where({}, {}, {})", "{} and {}", "not {}"]


def formulas(leaves):
    def combined(parts):
        return st.builds(lambda form, *args: f"({form.format(*args)})", st.sampled_from(FORMS), parts, parts, parts)

    return st.recursive(st.sampled_from(leaves), combined, max_leaves=12)


@given(formulas(["t", "(t - 3)", "share(I)", "0", "1.5", "(-2)"]), st.floats(0, 8), st.floats(0, 4))
@settings(max_examples=600)
def test_bounds_and_drift_hold_every_value(text, start, length):
    times, shares = np.linspace(start, start + length, 101)[:, None], np.linspace(0, 1, 11)
    values = np.broadcast_to(value(tree(text), times, shares), (101, 11))
    stretch = {"low": times[0, 0], "high": times[-1, 0]}
    low, high = (value(end, **stretch) for end in schedule.bounds_in_any_state(tree(text)))
    inner = [np.isfinite(value(part, times, shares)).all() for part in schedule.walk([tree(text)])]
    if all(inner):
        slack = 1e-9 * (1 + abs(values).max())
        assert not values.min() < low - slack and not values.max() > high + slack
        assert not np.ptp(values, axis=0).max() > value(schedule.drift(tree(text)), **stretch) + slack


@pytest.mark.parametrize(
    "text", ["t**t / sqrt(1 + t)", "exp(-t) * sin(t) - cos(2 * t) * log(t)", "abs(1 - t) + max(t, 1) * min(t * t, 9)"]
)
def test_derivatives(text):
    rate = derivative(tree(text), lambda leaf: ONE if leaf.op == "time" else ZERO)
    for t in (0.5, 2.0):
        assert value(rate, t) == pytest.approx((value(tree(text), t + 1e-6) - value(tree(text), t - 1e-6)) / 2e-6)


def test_switches_on_a_line_are_solved_for():
    rate = tree("where(2 * t >= 61 and 100 - t > 60, 0.5, 0) + max(t / 4 - 20, 0) + (t == 7)")
    switches, times = schedule.Switches([rate]), [0.0]
    while times[-1] < np.inf:
        times.append(float(value(switches.next_time(), start=times[-1])))
    assert times == [0, 30.5, 40, 80, np.inf] and switches.crossed() is None
    assert [value(switches.held(rate), t=100, start=start) for start in times[:4]] == [0, 0.5, 0, 5]


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("where(t < 365 and share(I) > 0.05, 0.5, 1)", 365),
        ("t > 100 * share(I)", 101),
        ("where(t < 10, 1, 0) + where(3650 <= t < 3651, 1e-30, 0)", 3651),
        ("where(t < 50, sin(t), share(I))", 50),
        ("min(t / 20, 1) * share(I)", 20),
        ("0 * cos(t) + exp(-max(t - inf, 0))", 0),
    ],
)
def test_when_time_stops_mattering(text, last):
    moving = schedule.drift(tree(text))
    assert value(moving, low=last, high=1e6) == 0
    assert last == 0 or value(moving, low=last - 1, high=1e6) > 0
