"""What a careful user would write with NumPy and SciPy: vectorised over nodes, and over points if it says so."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, eigs

from metasim.networks.network import Network


def shares(network: Network) -> Any:
    """R, dense where that is faster."""
    out = network.weights.sum(axis=1)
    flows = sparse.csr_array(
        sparse.diags_array(1 / np.maximum(out, 1e-300)) @ network.weights + sparse.diags_array(1.0 * (out == 0))
    )
    return flows.toarray() if network.size < 100 else flows


def transposed(flows: Any) -> Any:
    return flows.T.tocsr() if sparse.issparse(flows) else flows.T.copy()


def until_steady(
    step: Callable[[Any], Any], state: Any, watched: Callable[[Any], np.ndarray], weights: np.ndarray
) -> float:
    """Iterate until a geometric estimate of the remaining error is within 1e-7, looking every 8 steps."""
    values, change = watched(state), np.zeros(len(weights))
    while True:
        for _ in range(8):
            state = step(state)
        earlier, change, values = change, np.abs(watched(state) - values), watched(state)
        if (
            weights
            @ np.minimum(change * earlier / np.maximum(earlier - change, 1e-7 * earlier + 1e-300) + change, values)
            < 2e-8
        ):
            return weights @ values


def commuting_sis(flows: Any, back: Any, people: np.ndarray, lam: float, p: float, alpha: float) -> float:
    loops, weights = flows.diagonal(), people / people.sum()
    healthy_home, ill_home = 1 - p * (1 - loops), 1 - p * alpha * (1 - loops)

    def step(rho: np.ndarray) -> np.ndarray:
        moving = 1 - rho * (1 - alpha)
        away = p * people * moving * np.log1p(-lam * alpha * rho / moving)
        staying = (1 - rho) * healthy_home + rho * ill_home
        risk = -np.expm1(back @ away - loops * away + people * staying * np.log1p(-lam * rho * ill_home / staying))
        return 0.75 * rho + (1 - rho) * ((1 - p) * risk + p * (flows @ risk))

    return until_steady(step, np.full(len(people), 0.01), lambda rho: rho, weights)


def commuting_sis_batched(
    flows: Any, back: Any, people: np.ndarray, lam: np.ndarray, p: np.ndarray, alpha: float
) -> np.ndarray:
    """The same with a column for each point. Those that are steady are dropped."""
    loops, weights, people = flows.diagonal()[:, None], people / people.sum(), people[:, None]
    rho, final, left = np.full((len(people), len(p)), 0.01), np.zeros(len(p)), np.arange(len(p))
    change = np.zeros_like(rho)
    while len(left):
        healthy_home, ill_home, before = 1 - p * (1 - loops), 1 - p * alpha * (1 - loops), rho
        going, gap, ill_weight = p * people, ill_home - healthy_home, -lam * ill_home
        for _ in range(8):
            moving, staying = 1 - rho * (1 - alpha), healthy_home + rho * gap
            away = going * moving * np.log1p(-lam * alpha * rho / moving)
            risk = -np.expm1(back @ away - loops * away + people * staying * np.log1p(rho * ill_weight / staying))
            rho = 0.75 * rho + (1 - rho) * ((1 - p) * risk + p * (flows @ risk))
        earlier, change = change, np.abs(rho - before)
        rest = np.minimum(change * earlier / np.maximum(earlier - change, 1e-7 * earlier + 1e-300) + change, rho)
        final[left], on = weights @ rho, weights @ rest >= 2e-8
        left, lam, p, rho, change = left[on], lam[on], p[on], rho.compress(on, 1), change.compress(on, 1)
    return final


def commuting_counts(
    flows: np.ndarray, people: np.ndarray, lam: float, p: float, alpha: float, steps: int, rng: Any
) -> float:
    healthy, ill = ((1 - m) * np.eye(len(people)) + m * flows for m in (p, alpha * p))
    people, escape = people.astype(np.int64), np.log1p(-lam)
    infected = np.round(0.01 * people).astype(np.int64)
    for _ in range(steps):
        risk = healthy @ -np.expm1(escape * rng.multinomial(infected, ill).sum(axis=0))
        infected = infected + rng.binomial(people - infected, risk) - rng.binomial(infected, 0.25)
    return infected.sum() / people.sum()


def commuting_threshold(flows: Any, back: Any, people: np.ndarray, p: float, alpha: float) -> float:
    def times(x: np.ndarray) -> np.ndarray:
        cases = people * x
        present = (1 - alpha * p) * cases + alpha * p * (back @ cases)
        return (1 - p) * present + p * (flows @ present)

    operator = LinearOperator(flows.shape, times, dtype=float)
    return 0.25 / eigs(operator, 1, v0=np.ones(len(people)), tol=1e-9, return_eigenvectors=False)[0].real


def contact_tracing(links: Any, beta: float, delta: float, f: float) -> float:
    def step(x: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        s, e, p, ia, is_, d = x
        spared = np.exp(links @ np.log1p(-beta * (p + ia + is_)))
        traced = -np.expm1(links @ np.log1p(-f * f * d))
        hidden = 1 - traced
        still = s * spared
        p_left, ia_left, is_left = p * hidden, ia * hidden, (1 - delta) * is_ * hidden
        found = (p + ia + (1 - delta) * is_) * traced + delta * is_
        return (
            still,
            0.6 * e + s - still,
            0.6 * p_left + 0.4 * e,
            6 / 7 * ia_left + 0.14 * p_left,
            6 / 7 * is_left + 0.26 * p_left,
            found,
        )

    none = np.zeros(links.shape[0])
    return 1 - until_steady(
        step, (none + 0.99, none + 0.01, none, none, none, none), lambda x: x[0], none + 1 / len(none)
    )


class Diffusion:
    """SIRS on patches. Travellers are shared out along links by conditional binomials, the r-th link of
    every patch at once, and only where someone is still to be placed."""

    def __init__(self, network: Network, p: float, gamma: float) -> None:
        assert network.population is not None
        self.people, self.gamma = network.population.astype(np.int64), gamma
        self.degree, self.first, self.ends = (
            np.tile(x, 3) for x in (network.degree, network.weights.indptr[:-1], network.weights.indices)
        )
        self.leaving, self.size = p * (self.degree > 0), network.size
        self.layer = np.repeat(np.arange(3) * network.size, network.size)

    def run(self, steps: int, rng: Any) -> np.ndarray:
        x = np.zeros((3, self.size), np.int64)
        x[1] = np.round(0.01 * self.people)
        x[0] = self.people - x[1]
        chance = np.array([[0.0], [1 / 3], [self.gamma]]).repeat(self.size, axis=1)
        for _ in range(steps):
            chance[0] = -np.expm1(x[1] * np.log1p(-2 / 3 / np.maximum(x.sum(axis=0), 1)))
            moved = rng.binomial(x, chance)
            flat = (x - moved + np.roll(moved, 1, axis=0)).ravel()
            left = rng.binomial(flat, self.leaving)
            flat -= left
            who = np.flatnonzero(left)
            left, rank, places, counts = left[who], 0, [who[:0]], [who[:0]]
            while len(who):
                going = rng.binomial(left, 1 / (self.degree[who] - rank))
                places.append(self.layer[who] + self.ends[self.first[who] + rank])
                counts.append(going)
                left = left - going
                more = left > 0
                who, left, rank = who[more], left[more], rank + 1
            x = (
                flat + np.bincount(np.concatenate(places), np.concatenate(counts), len(flat)).astype(np.int64)
            ).reshape(3, -1)
        return x.sum(axis=1) / self.people.sum()


def seaird(residence: Any, people: np.ndarray, start: np.ndarray, days: int, rtol: float, atol: float) -> np.ndarray:
    """Each compartment's final share."""
    size, back, beta = len(people), residence.T.tocsr(), 0.1 * 3.25 / (0.6 + 0.1 / 0.265)
    per_person = beta / (back @ people)

    def slope(_: float, y: np.ndarray) -> np.ndarray:
        s, e, a, i = y.reshape(6, size)[:4]
        new = s * (residence @ (per_person * (back @ (e + a + 0.2 * i))))
        half = 0.1325 * e
        return np.concatenate([-new, new - 2 * half, half - 0.1 * a, half - 0.1 * i, 0.1 * a + 0.098 * i, 0.002 * i])

    end = solve_ivp(slope, (0, days), start, t_eval=[days], rtol=rtol, atol=atol).y
    return end.reshape(6, size).sum(axis=1) / people.sum()
