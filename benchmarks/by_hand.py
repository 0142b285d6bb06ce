"""What a skilled user would write in numba for one model: plain loops, compiled with every fast-math licence."""

from __future__ import annotations

import numba
import numpy as np

compiled = numba.njit(fastmath=True, error_model="numpy", cache=True)


def csr(matrix):
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


@compiled
def _times(matrix, x, out):
    start, node, weight = matrix
    for i in range(len(out)):
        total = 0.0
        for k in range(start[i], start[i + 1]):
            total += weight[k] * x[node[k]]
        out[i] = total


@compiled
def _is_steady(x, earlier, change, weights):
    """A geometric estimate of the remaining error is within 1e-7, as in `with_numpy.until_steady`."""
    rest = 0.0
    for i in range(len(x)):
        now = abs(x[i] - earlier[i])
        rest += weights[i] * min(now * change[i] / max(change[i] - now, 1e-7 * change[i] + 1e-300) + now, x[i])
        earlier[i], change[i] = x[i], now
    return rest < 2e-8


@compiled
def commuting_sis(flows, back, loops, people, lam, p, alpha):
    size, weights = len(people), people / people.sum()
    rho, earlier, change = np.full(size, 0.01), np.full(size, 0.01), np.zeros(size)
    away, home, risk, met = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    while True:
        for _ in range(8):
            for j in range(size):
                moving, ill_home = 1 - rho[j] * (1 - alpha), 1 - p * alpha * (1 - loops[j])
                staying = (1 - rho[j]) * (1 - p * (1 - loops[j])) + rho[j] * ill_home
                away[j] = p * people[j] * moving * np.log1p(-lam * alpha * rho[j] / moving)
                home[j] = people[j] * staying * np.log1p(-lam * rho[j] * ill_home / staying) - loops[j] * away[j]
            _times(back, away, risk)
            for i in range(size):
                risk[i] = -np.expm1(risk[i] + home[i])
            _times(flows, risk, met)
            for i in range(size):
                rho[i] = 0.75 * rho[i] + (1 - rho[i]) * ((1 - p) * risk[i] + p * met[i])
        if _is_steady(rho, earlier, change, weights):
            return (weights * rho).sum()


@compiled
def contact_tracing(links, beta, delta, f, steps):
    """The final share who are not susceptible: after `steps`, or if that is 0, when it is steady."""
    start, node, _ = links
    size = len(start) - 1
    s, e, p, ia, is_, d = (
        np.full(size, 0.99),
        np.full(size, 0.01),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
    )
    escapes, earlier, change, weights = np.empty((size, 2)), s.copy(), np.zeros(size), np.full(size, 1 / size)
    for step in range(1, steps + 1 if steps else 10**6):
        for j in range(size):
            escapes[j, 0], escapes[j, 1] = 1 - beta * (p[j] + ia[j] + is_[j]), 1 - f * f * d[j]
        for i in range(size):
            spared, hidden = 1.0, 1.0
            for k in range(start[i], start[i + 1]):
                spared *= escapes[node[k], 0]
                hidden *= escapes[node[k], 1]
            p_left, ia_left, is_left = p[i] * hidden, ia[i] * hidden, (1 - delta) * is_[i] * hidden
            d[i] = p[i] + ia[i] + is_[i] - p_left - ia_left - is_left
            p[i], ia[i], is_[i] = (
                0.6 * p_left + 0.4 * e[i],
                6 / 7 * ia_left + 0.14 * p_left,
                6 / 7 * is_left + 0.26 * p_left,
            )
            e[i], s[i] = 0.6 * e[i] + s[i] * (1 - spared), s[i] * spared
        if not steps and step % 8 == 0 and _is_steady(s, earlier, change, weights):
            break
    return 1 - s.mean()


@compiled
def commuting_thresholds(flows, back, people, points):
    """The power method, started from the last point's eigenvector, until a geometric estimate of its error is 1e-9."""
    size, critical = len(people), np.empty(len(points))
    x, cases, present, met = np.ones(size), np.empty(size), np.empty(size), np.empty(size)
    for row, (p, alpha) in enumerate(points):
        x += 1e-3 * x.max()
        value, change, calm = 0.0, np.inf, 0
        while calm < 2:
            for i in range(size):
                cases[i] = people[i] * x[i]
            _times(back, cases, present)
            for i in range(size):
                present[i] = (1 - alpha * p) * cases[i] + alpha * p * present[i]
            _times(flows, present, met)
            before, total = x.sum(), 0.0
            for i in range(size):
                x[i] = (1 - p) * present[i] + p * met[i]
                total += x[i]
            x *= 1 / total
            earlier, change, value = change, abs(total / before - value), total / before
            calm = calm + 1 if change * earlier <= 1e-9 * value * max(earlier - change, 1e-4 * earlier) else 0
        critical[row] = 0.25 / value
    return critical


@compiled
def _share_out(rng, flows, origin, count, arrivals):
    """By conditional binomials."""
    start, node, weight = flows
    left = 1.0
    for k in range(start[origin], start[origin + 1]):
        if count == 0:
            break
        going = count if k + 1 == start[origin + 1] else rng.binomial(count, min(weight[k] / left, 1.0))
        arrivals[node[k]] += going
        count, left = count - going, left - weight[k]


@compiled
def commuting_counts(rng, flows, people, lam, p, alpha, steps):
    size, escape = len(people), np.log1p(-lam)
    infected, present, risk, met = (
        np.round(0.01 * people).astype(np.int64),
        np.zeros(size, np.int64),
        np.empty(size),
        np.empty(size),
    )
    for _ in range(steps):
        present[:] = 0
        for j in range(size):
            leaving = rng.binomial(infected[j], alpha * p)
            present[j] += infected[j] - leaving
            _share_out(rng, flows, j, leaving, present)
        for i in range(size):
            risk[i] = -np.expm1(escape * present[i])
        _times(flows, risk, met)
        for i in range(size):
            infected[i] += rng.binomial(people[i] - infected[i], (1 - p) * risk[i] + p * met[i]) - rng.binomial(
                infected[i], 0.25
            )
    return infected.sum() / people.sum()


@compiled
def diffusion_sirs(rng, flows, people, beta, mu, gamma, p, steps):
    size = len(people)
    x, arrivals = np.zeros((3, size), np.int64), np.zeros(size, np.int64)
    x[1] = np.round(0.01 * people)
    x[0] = people - x[1]
    for _ in range(steps):
        for i in range(size):
            risk = -np.expm1(x[1, i] * np.log1p(-beta / max(x[0, i] + x[1, i] + x[2, i], 1)))
            infected, recovered, waned = (
                rng.binomial(x[0, i], risk),
                rng.binomial(x[1, i], mu),
                rng.binomial(x[2, i], gamma),
            )
            x[0, i] += waned - infected
            x[1, i] += infected - recovered
            x[2, i] += recovered - waned
        for c in range(3 if p else 0):
            arrivals[:] = 0
            for j in range(size):
                leaving = rng.binomial(x[c, j], p) if flows[0][j] < flows[0][j + 1] else 0
                x[c, j] -= leaving
                _share_out(rng, flows, j, leaving, arrivals)
            x[c] += arrivals
    return x.sum(axis=1) / people.sum()


@compiled
def network_sirs(rng, links, beta, mu, gamma, first, steps):
    """With lists of the infected and the recovered, so that a step costs their links."""
    start, node, _ = links
    size = len(start) - 1
    state = np.zeros(size, np.uint8)
    infected, after, recovered = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size, np.uint32)
    cases, immune = 0, 0
    while cases < first:
        i = rng.integers(0, size)
        if not state[i]:
            state[i], infected[cases] = 1, i
            cases += 1
    for _ in range(steps):
        found = 0
        for j in infected[:cases]:
            for k in range(start[j], start[j + 1]):
                if state[node[k]] == 0 and rng.random() < beta:
                    state[node[k]], after[found] = 1, node[k]
                    found += 1
        if gamma:
            kept = 0
            for i in recovered[:immune]:
                state[i], recovered[kept] = 0 if rng.random() < gamma else 2, i
                kept += state[i] == 2
            immune = kept
        for j in infected[:cases]:
            if mu == 1 or rng.random() < mu:
                state[j], recovered[immune] = 2, j
                immune += 1
            else:
                after[found] = j
                found += 1
        infected, after, cases = after, infected, found
        if not cases and not gamma:
            break
    return np.array([size - cases - immune, cases, immune]) / size


@compiled
def bond_percolation(rng, edges, size, runs, weights):
    """Newman and Ziff's algorithm: the mean largest cluster by links added, and for each run its mean by `weights`."""
    total, each, parent = np.zeros((len(edges) + 1, 2)), np.zeros(runs), np.empty(size, np.int32)
    order = np.arange(len(edges))
    for run in range(runs):
        parent[:], largest = -1, 1
        for k in range(len(order)):
            other = k + int(rng.random() * (len(order) - k))
            order[k], order[other] = order[other], order[k]
            a, b = edges[order[k], 0], edges[order[k], 1]
            while parent[a] >= 0:
                if parent[parent[a]] >= 0:
                    parent[a] = parent[parent[a]]
                a = parent[a]
            while parent[b] >= 0:
                if parent[parent[b]] >= 0:
                    parent[b] = parent[parent[b]]
                b = parent[b]
            if a != b:
                a, b = (a, b) if parent[a] <= parent[b] else (b, a)
                parent[a], parent[b] = parent[a] + parent[b], a
                largest = max(largest, -parent[a])
            total[k + 1, 0] += largest
            total[k + 1, 1] += largest * largest
            each[run] += weights[k + 1] * largest
    return total, each / size


@compiled
def sir_rk4(beta, mu, days, steps):
    """Fixed steps, with the points in the inner loop so that it vectorises. Returns the final R."""
    s, i, h = np.full(len(beta), 0.99), np.full(len(beta), 0.01), days / steps
    for _ in range(steps):
        for k in range(len(beta)):
            new1 = beta[k] * s[k] * i[k]
            i2 = i[k] + h / 2 * (new1 - mu * i[k])
            new2 = beta[k] * (s[k] - h / 2 * new1) * i2
            i3 = i[k] + h / 2 * (new2 - mu * i2)
            new3 = beta[k] * (s[k] - h / 2 * new2) * i3
            i4 = i[k] + h * (new3 - mu * i3)
            new = h / 6 * (new1 + 2 * new2 + 2 * new3 + beta[k] * (s[k] - h * new3) * i4)
            s[k], i[k] = s[k] - new, i[k] + new - h / 6 * mu * (i[k] + 2 * i2 + 2 * i3 + i4)
    return 1 - s - i


@compiled
def _seaird_slope(residence, back, per_person, x, out, shed, force):
    for i in range(x.shape[1]):
        shed[i] = x[1, i] + x[2, i] + 0.2 * x[3, i]
    _times(back, shed, force)
    force *= per_person
    _times(residence, force, shed)
    for i in range(x.shape[1]):
        new, half = x[0, i] * shed[i], 0.1325 * x[1, i]
        out[0, i], out[1, i], out[2, i], out[3, i] = -new, new - 2 * half, half - 0.1 * x[2, i], half - 0.1 * x[3, i]
        out[4, i], out[5, i] = 0.1 * x[2, i] + 0.098 * x[3, i], 0.002 * x[3, i]


@compiled
def seaird_rk4(residence, back, people, start, days, steps):
    """Each compartment's final share."""
    size, h = len(people), days / steps
    x, trial, slope, total = start.copy(), start.copy(), start.copy(), start.copy()
    shed, force, per_person = np.empty(size), np.empty(size), np.empty(size)
    _times(back, people, per_person)
    per_person[:] = 0.1 * 3.25 / (0.6 + 0.1 / 0.265) / per_person
    for _ in range(steps):
        for k in range(len(x)):
            trial[k] = total[k] = x[k]
        for ahead, weight in ((h / 2, h / 6), (h / 2, h / 3), (h, h / 3), (0.0, h / 6)):
            _seaird_slope(residence, back, per_person, trial.reshape(6, size), slope.reshape(6, size), shed, force)
            for k in range(len(x)):
                trial[k], total[k] = x[k] + ahead * slope[k], total[k] + weight * slope[k]
        x, total = total, x
    return x.reshape(6, size).sum(axis=1) / people.sum()


@compiled
def gillespie_sir(rng, links, beta, mu, first):
    """The direct method, with a list of the cases and one of the links from a case to someone susceptible. A link
    whose ends have changed is dropped when it is drawn. Returns how many stay susceptible."""
    start, node, _ = links
    size = len(start) - 1
    state, infected = np.zeros(size, np.uint8), np.empty(size, np.uint32)
    origin, end = np.empty(len(node) + 1, np.uint32), np.empty(len(node) + 1, np.uint32)
    cases, active, ever, time = 0, 0, 0, 0.0
    while cases or ever < first:
        i = ever
        if ever >= first:
            total = mu * cases + beta * active
            time += rng.standard_exponential() / total
            u = rng.random() * total
            if u < mu * cases:
                k, cases = min(int(u / mu), cases - 1), cases - 1
                state[infected[k]], infected[k] = 2, infected[cases]
                continue
            k, active = min(int((u - mu * cases) / beta), active - 1), active - 1
            j, i = origin[k], np.int64(end[k])
            origin[k], end[k] = origin[active], end[active]
            if state[j] != 1 or state[i] != 0:
                continue
        state[i], infected[cases] = 1, i
        cases, ever = cases + 1, ever + 1
        for k in range(start[i], start[i + 1]):
            origin[active], end[active] = i, node[k]
            active += state[node[k]] == 0
    return size - ever if time > 0 else size
