"""Monte Carlo, on counts in patches or person by person: allocating for their kernels."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from metasim.batch import shortcuts
from metasim.batch.batch import Points
from metasim.batch.setup import Setup
from metasim.engines.montecarlo.reach import Census
from metasim.engines.montecarlo.realization import STATUS, Watch
from metasim.engines.montecarlo.stationary import WINDOW_ROWS, WINDOW_STATUS, Windows
from metasim.engines.simulator import Simulator
from metasim.mixing.crowd import Groups, Splits
from metasim.mixing.rules import CHANNEL, SOURCE, TRANSITION, Jobs, Record
from metasim.numerics.binomial import make_draws
from metasim.numerics.lanes import WIDTH, LaneArray
from metasim.system.layout import contacts_from
from metasim.system.system import System


class Stochastic(Simulator):
    def _watch(self, stream: LaneArray, census: Census, points: Points, realizations: np.ndarray) -> Watch:
        system, rules = self.system, self.rules
        shares_matter = "by_node" in self.wanted and system.model.mixing.kind == "diffusion"
        may_end = self.steps is None or shortcuts.allowed("early_end")
        windows = Windows(
            totals=np.zeros((WINDOW_ROWS, rules.compartments)),
            patches=np.zeros((WINDOW_ROWS, len(census.counts) * (rules.nodes > 1))),
            tried=np.zeros((max(rules.strains, 1), rules.nodes)),
            status=np.zeros(WINDOW_STATUS),
            balance=np.zeros((2, rules.nodes)),
            place_matters=system.place_matters,
            shares_matter=shares_matter,
        )
        return Watch(
            limit=system.limit,
            until_steady=self.steps is None,
            until_extinct=may_end and self.wanted <= {"arrival", "flow_by_node"} and not system.model.imported,
            until_frozen=may_end and not shares_matter,
            stateless=not any(tree.kinds & {"share", "previous"} for tree in system.trees()),
            people=self.people,
            seed=system.setup.seed,
            keys=np.column_stack([points.keys(), realizations]),
            words=stream.numbers.reshape(-1).view(np.uint64),
            totals=np.zeros(self.header),
            status=np.zeros(STATUS),
            census=census,
            windows=windows,
        )

    def _census(self, counts: LaneArray, compartment: np.ndarray) -> Census:
        nodes = self.rules.nodes
        return Census(counts, compartment, np.zeros((2, nodes), np.uint8), np.zeros(nodes + 1, np.int64))


class ByCounts(Stochastic):
    def seconds_a_job(self) -> float:
        steps, node_terms, link_terms = self._step_work()
        return steps * (6e-9 * node_terms + 8e-9 * link_terms + 5e-7)

    def _advance(self, jobs: Jobs, record: Record, points: Points, realizations: np.ndarray) -> None:
        from metasim.engines.montecarlo.counts import Patches, simulate_patches

        rules, system = self.rules, self.system
        nodes, count, links = rules.nodes, rules.compartments, len(self.links.out_node)
        placed, in_place = np.zeros(count, bool), False
        if system.model.mixing.kind == "commuting":
            # Placing the infectious alone is exact if no one else's place matters: not under frequency
            # scaling, where all present count, nor if a placed compartment is itself exposed.
            placed[rules.via[:, 0]] = True
            exposed = [c for c in range(count) if contacts_from(system.rules, c)]
            in_place = not rules.density or bool(placed[exposed].any())
            placed[exposed if rules.density else slice(None)] |= in_place
        most = nodes + links + 2
        groups = Groups(*(np.zeros((placed.sum() + 1) * most, kind) for kind in (np.uint32, np.uint32, np.float64)))
        first, end = np.zeros((2, 2, most), np.uint32)
        splits = Splits(system.wiring.origins, np.zeros(links + 1), first, end, np.zeros(most))
        draws = make_draws(most)
        patches = Patches(
            LaneArray(count * nodes, 1), np.zeros(count * nodes), placed, in_place, np.zeros(count + 1, np.int64),
            np.zeros(nodes), np.zeros(nodes + WIDTH), np.zeros(most),
        )  # fmt: skip
        census = self._census(patches.state, np.zeros(0, np.uint8))
        watch, mixer = self._watch(draws.stream, census, points, realizations), self.layout.mixer(self.links, 1)
        simulate_patches(
            rules, self.layout.program, self.links, mixer, watch, jobs, record, patches, draws, splits, groups
        )


class ByPerson(Stochastic):
    def seconds_a_job(self) -> float:
        steps, _, link_terms = self._step_work()
        return steps * (1e-9 * self.rules.nodes + 0.05e-9 * link_terms + 2e-7)

    def _advance(self, jobs: Jobs, record: Record, points: Points, realizations: np.ndarray) -> None:
        from metasim.engines.montecarlo.persons import BATCH, People, simulate_people

        rules, exits = self.rules, self.rules.exits
        nodes, count = rules.nodes, rules.compartments
        listed = np.zeros(count, bool)
        listed[rules.via[:, 0]] = listed[exits[exits[:, CHANNEL] < 0, SOURCE]] = True
        leaves = np.zeros((rules.transitions, 256), np.uint8)
        leaves[exits[:, TRANSITION], exits[:, SOURCE]] = 1
        people = People(
            compartment=np.zeros(nodes, np.uint8),
            open_in=np.zeros(nodes, np.uint8),
            listed=listed,
            members=np.zeros((count, nodes), np.uint32),
            sizes=np.zeros(count, np.uint32),
            position=np.zeros(nodes, np.uint32),
            movers=np.zeros(nodes + 1, np.uint32),
            first_mover=np.zeros(rules.transitions + 1, np.int64),
            leaves=leaves,
            exit_of=np.unique(exits[:, TRANSITION], return_index=True)[1],
            weighted=self.links.own_weights or self.system.model.mixing.weighted,
            stream=LaneArray(4, WIDTH),
            exponentials=np.zeros(max(BATCH, self.system.nodes.degree.max()) + WIDTH),
            cursor=np.zeros(2, np.uint64),
        )
        census = self._census(LaneArray(0, 1), people.compartment)
        watch, mixer = self._watch(people.stream, census, points, realizations), self.layout.mixer(self.links, 1)
        simulate_people(rules, self.layout.program, self.links, mixer, watch, jobs, record, people)


def monte_carlo(setup: Setup, wanted: Collection[str], sums: Sequence[Sequence[int]] = ()) -> Stochastic:
    system = System(setup, stochastic=True)
    return (ByPerson if system.model.mixing.of_people else ByCounts)(system, wanted, sums)
