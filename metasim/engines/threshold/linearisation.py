"""Any model, linearised at its disease-free state: the next-generation operator, and its threshold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from metasim.batch.batch import BLOCK_NUMBERS, Points, Scope
from metasim.batch.setup import Setup
from metasim.engines.threshold.equilibrium import Equilibrium
from metasim.errors import InputError
from metasim.mixing.wiring import csr_links
from metasim.model.expressions import CERTAIN, Expr, apply, number, total
from metasim.numerics.certified import Chain, as_shares, perron_root
from metasim.numerics.spectra import Factors, Spectrum, leading_spectrum, link_matrix
from metasim.system.system import System

NEVER = 1e-30  # a rate of leaving that stands in for none, so that the time spent is finite


@dataclass(frozen=True, eq=False)
class Local:
    """What happens within each node. Arrays are [job, node, ...], and either may have length 1."""

    susceptible: np.ndarray  # [..., e, compartment]: the share of the node's people open to infection e
    infectiousness: np.ndarray  # [..., e, infected]
    leaving: np.ndarray  # [..., infected, infected]: V, the net outflow of cases
    entering: np.ndarray  # [..., infected, e]: where new cases go
    mobility: np.ndarray  # [..., compartment]
    shares: np.ndarray  # [..., compartment], with no disease
    people: np.ndarray  # [job, node]
    weights: np.ndarray  # [job, link]
    found: np.ndarray  # [job]: whether there is such a state; its length is always that of the jobs

    def time_spent(self) -> np.ndarray:
        """[..., infected, e]: by a case of infection e."""
        padded = self.leaving + np.eye(self.leaving.shape[-1]) * (1e-15 * self.leaving + NEVER)
        return self.entering / padded if padded.shape[-1] == 1 else np.linalg.solve(padded, self.entering)


def _stacked(entries: dict[Any, np.ndarray], *shape: int) -> np.ndarray:
    array = np.zeros((*np.broadcast_shapes((1, 1), *(value.shape for value in entries.values())), *shape))
    for index, value in entries.items():
        array[:, :, *index] = value
    return array


class Linearisation:
    def __init__(self, setup: Setup) -> None:
        settles = setup.spec.at == "equilibrium"
        system = self.system = System(setup, continuous=setup.continuous, linear=True, settles=settles)
        self.equilibrium = Equilibrium(system) if settles else None
        model, nodes = system.model, system.nodes
        self.kind, self.infected = model.mixing.kind, list(model.infected)
        self.infections = [rule for rule in system.rules if rule.transition in model.infections]
        if not self.infections:
            raise InputError(
                model.place, "the model has no threshold: no contact makes new cases", "add a transition with `via`"
            )
        for rule in system.rules:
            if rule.via.keys() & (self.equilibrium or system.starts).occupied:
                cause = f"'{rule.transition.name}' acts through people who are there without the disease"
                raise InputError(model.place, cause, "the threshold cannot linearise that; give it a `rate`")
        self.scope = system.scope
        self.repeats_contacts = system.wiring.repeats_contacts and not system.continuous
        self.own_weights = system.wiring.varies or bool(system.wiring.surviving) or self.repeats_contacts
        self.links = system.wiring.links(self.own_weights, [], (-1, 0))
        if self.kind == "degree_classes":  # class j reaches class i by k_i · k_j·N_j / Σ k·N
            annealed = sparse.csr_array(np.outer(self.links.reach[1] * nodes.people, self.links.reach[0]))
            self.links = csr_links(annealed, nodes.people, own_weights=False)

    def trees(self) -> list[Expr]:
        return [*self.system.trees(), *self.system.starts.amounts, *self.system.wiring.closed]

    def _disease_free(self, points: Points, realizations: np.ndarray) -> tuple[Scope, np.ndarray, np.ndarray]:
        """What expressions see there, each node's shares, and its people."""
        system, scope, count = self.system, self.scope, len(self.system.model.compartments)
        if self.equilibrium:
            scope = replace(scope, time=self.equilibrium.time(points))
        if self.equilibrium and self.equilibrium.moves:
            state = self.equilibrium.state(points, realizations, self._weights(scope, points, realizations))
            scope = replace(scope, state=state.sum(axis=2) / system.nodes.people.sum())
        elif any(seeding.at is not None for seeding in system.starts.seedings):
            state = system.starts.states(scope, points, realizations).reshape(-1, count, len(system.nodes.people))
        else:
            given = {(c,): scope.value(tree, points) for c, tree in enumerate(system.starts.shares)}
            return scope, _stacked(given, count), system.nodes.people[None]
        people = state.sum(axis=1, keepdims=True)
        shares = np.where(people > 0, state / np.maximum(people, 1e-300), np.eye(count, 1))
        return scope, shares.transpose(0, 2, 1), people[:, 0]

    def local(self, points: Points, realizations: np.ndarray) -> Local:
        system, infected, count = self.system, self.infected, len(self.system.model.compartments)
        scope, shares, people = self._disease_free(points, realizations)
        found = np.broadcast_to(np.isfinite(people).all(axis=1), points.count)
        if not found.all():
            people, scope = np.nan_to_num(people), replace(scope, state=np.nan_to_num(scope.state))  # type: ignore[arg-type]

        def value(tree: Expr) -> np.ndarray:
            return scope.value(tree, points)

        susceptible, leaving = {}, {}
        left = [number(1)] * count  # after the transitions listed earlier
        outflow: dict[tuple[int, int], list[Expr]] = {}
        for rule in system.rules:
            for source in rule.transition.sources:
                if rule in self.infections:
                    susceptible[self.infections.index(rule), source] = shares[..., source] * value(left[source])
                if rule.rate is None or (source not in infected and rule.targets.keys() & set(infected)):
                    continue  # imports are left out
                moved = apply("multiply", left[source], rule.rate)
                left[source] = left[source] if system.continuous else apply("subtract", left[source], moved)
                outflow.setdefault((source, source), []).append(moved)
                for target, share in rule.targets.items():
                    outflow.setdefault((target, source), []).append(
                        apply("multiply", moved, apply("subtract", number(0), share))
                    )
        for (target, source), terms in outflow.items():
            if target in infected and source in infected:
                leaving[infected.index(target), infected.index(source)] = value(total(terms))
        kinds = list(enumerate(self.infections))
        via = {
            (e, infected.index(c)): value(tree) for e, rule in kinds for c, tree in rule.via.items() if c in infected
        }
        entering = {
            (infected.index(c), e): value(tree)
            for e, rule in kinds
            for c, tree in rule.targets.items()
            if c in infected
        }
        return Local(
            susceptible=_stacked(susceptible, len(kinds), count),
            infectiousness=_stacked(via, len(kinds), len(infected)),
            leaving=_stacked(leaving, len(infected), len(infected)),
            entering=_stacked(entering, len(infected), len(kinds)),
            mobility=_stacked({(c,): value(tree) for c, tree in enumerate(system.mobility)}, count),
            shares=shares,
            people=people,
            weights=self._weights(scope, points, realizations),
            found=found,
        )

    def _weights(self, scope: Scope, points: Points, realizations: np.ndarray) -> np.ndarray:
        wiring = self.system.wiring
        weights = wiring.weights(scope, points, realizations) if self.own_weights else self.links.out_weight[None]
        for bit, tree in enumerate(wiring.surviving):
            weights = weights * np.where(wiring.cut_by >> bit & 1, scope.value(tree, points), 1.0)
        return weights

    def spectrum(self, points: Points, realizations: np.ndarray, *, still: bool = False) -> Spectrum:
        """Its value is R0. `still` keeps everyone at home."""
        size = len(self.links.people) + len(self.links.out_node) * self.own_weights
        most = 16 * max(1, BLOCK_NUMBERS // size) if size < BLOCK_NUMBERS else 1
        blocks = [np.arange(start, min(start + most, points.count)) for start in range(0, points.count, most)]
        parts = [self.spectrum_of(self.local(points.take(rows), realizations[rows]), still=still) for rows in blocks]
        return Spectrum(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def spectrum_of(self, local: Local, *, still: bool = False) -> Spectrum:
        spectrum = self._spectrum(local, len(local.found), still)
        known = np.where(local.found, 1.0, np.nan)
        return replace(spectrum, value=spectrum.value * known, two_step=spectrum.two_step * known, found=local.found)

    def _spectrum(self, local: Local, jobs: int, still: bool) -> Spectrum:
        if still or self.kind in ("well_mixed", "diffusion"):
            alone = self._alone(local, jobs)
            parts = alone, local.leaving, local.entering, local.susceptible, local.infectiousness
            if still or all((part == part[:, :1]).all() for part in parts):
                return self._diagonal(alone)  # if all patches are alike, moving between them changes nothing
        if self.kind == "diffusion":
            return self._one_by_one([self._migrating(local, job) for job in range(jobs)], local.people)
        if self.repeats_contacts and len(self.infections) > 1:
            return self._one_by_one([self._repeating(local, job) for job in range(jobs)], local.people)
        return leading_spectrum(self._factors(local, jobs), self.links)

    def _one_by_one(self, chains: list[Chain], people: np.ndarray) -> Spectrum:
        values, vectors, certain = map(np.array, zip(*map(perron_root, chains), strict=True))
        cases = vectors.reshape(len(chains), -1, people.shape[1]).sum(axis=1)
        return Spectrum(
            values,
            values**2,
            as_shares(np.where(people > 0, cases, 0) / np.maximum(people, 1e-300)),
            certain,
            np.ones(len(chains), bool),
        )

    def _alone(self, local: Local, jobs: int) -> np.ndarray:
        """[job, node, e, f]: the next-generation matrix of each patch on its own."""
        matrix = local.susceptible.sum(axis=-1)[..., None] * (local.infectiousness @ local.time_spent())
        people = local.people[..., None, None]
        if self.kind != "diffusion" or self.system.model.mixing.density:  # migrants fill an empty patch at once
            matrix = matrix * (people if self.system.model.mixing.density else people > 0)
        return np.broadcast_to(matrix, (jobs, *matrix.shape[1:]))

    def _passed_on(self, local: Local) -> np.ndarray:
        """[job, link, e, f]: the infections e along each link by a case of f at its origin, who meets its other
        end A times in a step, and so infects them with the chance 1 − (1 − w)^A."""
        origins = self.system.wiring.origins

        def by_link(array: np.ndarray) -> np.ndarray:
            return array[:, origins] if array.shape[1] > 1 else array

        with np.errstate(divide="ignore"):
            hazards = np.minimum(-np.log1p(-np.minimum(by_link(local.infectiousness), 1)), CERTAIN)
        return -np.expm1(-hazards * local.weights[..., None, None]) @ by_link(local.time_spent())

    def _repeating(self, local: Local, job: int) -> Chain:
        own = Local(*(part[job % len(part)][None] for part in vars(local).values()))
        passed, size = self._passed_on(own)[0], len(self.infections) * len(self.links.people)
        spread = sparse.block_array(
            [[link_matrix(self.links, part).T for part in row] for row in passed.transpose(1, 2, 0)]
        )
        open_to = np.broadcast_to(own.susceptible.sum(axis=-1)[0].T, (len(self.infections), len(self.links.people)))
        return Chain(
            sparse.diags_array(open_to.ravel(), format="csr"), sparse.eye_array(size, format="csr"), spread.tocsr()
        )

    def _diagonal(self, alone: np.ndarray) -> Spectrum:
        each = alone[..., 0, 0] if alone.shape[-1] == 1 else np.linalg.eigvals(alone).real.max(axis=-1)
        value = each.max(axis=1)
        leaders = np.broadcast_to(each >= value[:, None] * (1 - 1e-12), (len(each), len(self.system.nodes.people)))
        two_step = each**2 if alone.shape[-1] == 1 else (alone @ alone).sum(axis=-1).max(axis=-1)
        return Spectrum(value, two_step.max(axis=1), as_shares(leaders.astype(float)), *np.ones((2, len(value)), bool))

    def _factors(self, local: Local, jobs: int) -> Factors:
        people, mixing, kinds = self.system.nodes.people, self.system.model.mixing, len(self.infections)
        time, mobility, weights = local.time_spent(), local.mobility, local.weights
        shedding, open_to = local.infectiousness @ time, local.susceptible.sum(axis=-1)
        if self.repeats_contacts:
            shedding, weights = np.ones((1, 1, 1, 1)), self._passed_on(local)[..., 0, 0]
        if mixing.of_people:
            parts = [open_to, 0 * open_to, np.ones((1, 1)), 0 * shedding, shedding]
        else:
            matrices = [link_matrix(self.links, row) for row in weights]
            away = np.minimum([matrix.sum(axis=1) for matrix in matrices], 1.0)
            carried = (local.infectiousness * mobility[..., None, self.infected]) @ time
            go, scale = (local.susceptible * mobility[..., None, :]).sum(axis=-1), np.ones((1, 1))
            if not mixing.density:
                travellers = np.broadcast_to((local.shares * mobility).sum(axis=-1) * people, (jobs, len(people)))
                if len(matrices) == 1:
                    arriving = (matrices[0].T @ travellers.T).T
                else:
                    arriving = np.array([matrix.T @ row for matrix, row in zip(matrices, travellers, strict=True)])
                present = people - travellers * away + arriving
                scale = (present > 1e-12 * people) / np.maximum(present, 1e-300)
            home = np.maximum(shedding - carried * away[..., None, None], 0) * people[:, None, None]
            parts = [np.maximum(open_to - go * away[..., None], 0), go, scale, home, carried * people[:, None, None]]
        extents = [(kinds,), (kinds,), (), (kinds, kinds), (kinds, kinds)]
        full = [
            np.moveaxis(np.broadcast_to(part, (jobs, len(people), *more)), 1, -1)
            for part, more in zip(parts, extents, strict=True)
        ]
        return Factors(*full, weights)  # type: ignore[call-arg]

    def _migrating(self, local: Local, job: int) -> Chain:
        """Cases move while they are ill, so their time in each patch comes from a sparse solve."""
        system, nodes, count = self.system, len(self.links.people), len(self.infected)

        def blocks(array: np.ndarray) -> sparse.csr_array:
            own = np.broadcast_to(array[job % len(array)], (nodes, *array.shape[2:]))
            return sparse.block_array(
                [[sparse.diags_array(entry) for entry in row] for row in own.transpose(1, 2, 0)], format="csr"
            )

        flows = link_matrix(self.links, local.weights[job % len(local.weights)])
        moves = sparse.kron(sparse.eye_array(count), flows.T - sparse.diags_array(flows.sum(axis=1)))
        moves = moves @ blocks(local.mobility[..., self.infected, None] * np.eye(count))
        leaving, entering = blocks(local.leaving), blocks(local.entering)
        met = local.people[..., None, None] if system.model.mixing.density else 1.0
        infecting = blocks(local.susceptible.sum(axis=-1)[..., None] * local.infectiousness * met)
        unit = sparse.eye_array(count * nodes)
        if not system.continuous:  # people react first, then move
            entering, moves = (unit + moves).maximum(0) @ entering, moves - moves @ leaving
        leaving = leaving - moves  # rounding may have left some of its terms on the wrong side of 0
        diagonal = sparse.diags_array(leaving.diagonal())
        return Chain(infecting, sparse.csr_array(diagonal + 1e-15 * unit + (leaving - diagonal).minimum(0)), entering)
