"""The vector functions and samplers, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import RK45

from metasim.engines.ode import dormand_prince
from metasim.engines.percolation.clusters import smooth
from metasim.numerics import elementary
from metasim.numerics.binomial import draw_binomials, make_draws
from metasim.numerics.compiler import kernel
from metasim.numerics.lanes import WIDTH, LaneArray
from metasim.numerics.streams import open_stream, shuffle

exp, log, log1p, hazard, chance_of = (
    getattr(elementary, name) for name in ("exp", "log", "log1p", "hazard", "chance_of")
)


@kernel
def apply_all(x, out):
    for i in range(len(x)):
        for k, value in enumerate((exp(-x[i]), log(x[i]), log1p(x[i]), hazard(x[i]), chance_of(x[i]))):
            out[k * len(x) + i] = value


def test_elementary_functions():
    rng = np.random.default_rng(1)
    values = np.concatenate(
        [10 ** rng.uniform(-300, 2.8, 500 * WIDTH), rng.random(500 * WIDTH), 1 - 10 ** rng.uniform(-16, 0, 100 * WIDTH)]
    )
    x, out = LaneArray(1100, WIDTH), LaneArray(5500, WIDTH)
    x[:] = values.reshape(-1, WIDTH)
    apply_all(x, out)
    escape = np.where(values < 1, -np.log1p(-np.where(values < 1, values, 0)), elementary.CERTAIN)
    expected = np.array([np.exp(-values), np.log(values), np.log1p(values), escape, -np.expm1(-values)])
    assert out[:].reshape(5, -1) == pytest.approx(expected, rel=1e-15, abs=0)


@kernel
def sample(draws, words, count):
    open_stream(words, 1, 2, 3, 4)
    draw_binomials(draws, count)


def binomials(n, p):
    n, p = np.broadcast_arrays(n, p)
    draws = make_draws(len(n))
    draws.trials[: len(n)], draws.chance[: len(n)] = n, p
    sample(draws, draws.stream.numbers.reshape(-1).view(np.uint64), len(n))
    return draws.drawn[: len(n)]


def test_binomials_fit_from_one_trial_to_a_trillion():
    """All the cases are shuffled together, so that each lane's neighbours take other paths."""
    cases = [
        (n, p)
        for n in (1, 2, 7, 40, 41, 100, 1e3, 1e5, 1e7, 1e9, 1e12)
        for p in (1e-9, 2e-8, 1e-5, 0.0199, 0.0201, 0.3, 0.5, 0.51, 0.99, 1 - 1e-7)
    ]
    size, rng = 40_000, np.random.default_rng(1)
    order = rng.permutation(len(cases) * size)
    drawn = np.empty(len(order))
    drawn[order] = binomials(*np.repeat(cases, size, axis=0)[order].T)
    everything, fits = [], []
    for (n, p), own in zip(cases, drawn.reshape(-1, size), strict=True):
        assert own.min() >= 0 and own.max() <= n and (own == own.round()).all()
        values, index = np.unique(own, return_inverse=True)
        low, high = stats.binom.cdf(values - 1, n, p)[index], stats.binom.cdf(values, n, p)[index]
        everything.append(low + rng.random(size) * (high - low))  # uniform, if the draws are right
        fits.append(stats.chisquare(np.histogram(everything[-1], 50, (0, 1))[0]).pvalue)
    assert min(fits) > 1e-3 / len(cases)
    assert stats.kstest(fits, "uniform").pvalue > 1e-3
    tails = np.histogram(everything, edges := [0, 1e-5, 1e-4, 1e-3, 1 - 1e-3, 1 - 1e-4, 1 - 1e-5, 1])[0]
    assert stats.chisquare(tails, np.diff(edges) * len(order)).pvalue > 1e-3


def test_binomials_at_the_edges():
    assert list(binomials([0, 0, 9, 9, 5e9], [0.3, 1, 0, 1, 1])) == [0, 0, 0, 9, 5e9]


@kernel
def permutations(stream, out):
    for row in range(len(out)):
        open_stream(stream, 0, 0, 0, row)
        shuffle(stream, out[row])


def test_neighbouring_streams_shuffle_uniformly():
    permutations(np.zeros(4, np.uint64), out := np.zeros((48_000, 4), np.int64))
    counts = np.unique(out, axis=0, return_counts=True)[1]
    assert len(counts) == 24 and stats.chisquare(counts).pvalue > 1e-3


def test_smoothing_is_the_binomial_convolution():
    values, removed, out = (
        np.random.default_rng(1).random((5001, 2)),
        np.array([0, 1e-6, 0.3, 0.999, 1]),
        np.zeros((5, 2)),
    )
    smooth(values, removed, out)
    assert out == pytest.approx(stats.binom.pmf(np.arange(5001), 5000, 1 - removed[:, None]) @ values, rel=1e-9)


def test_the_runge_kutta_pair_is_dormand_and_princes():
    assert np.array_equal(dormand_prince.WEIGHTS[:6, :5], RK45.A) and np.array_equal(dormand_prince.WEIGHTS[6], RK45.B)
    assert np.array_equal(dormand_prince.TIMES[:6], RK45.C) and np.array_equal(dormand_prince.ERROR, RK45.E)
    assert np.array_equal(dormand_prince.DENSE, RK45.P)
