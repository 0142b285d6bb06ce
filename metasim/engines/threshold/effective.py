"""The effective reproduction number: the next-generation operator at each time's state and parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metasim.batch.batch import BLOCK_NUMBERS
from metasim.engines.threshold.linearisation import Linearisation, shares_and_people
from metasim.errors import listing
from metasim.measures.outcome import Outcome
from metasim.measures.recorder import OK
from metasim.mixing.local import Local
from metasim.numerics.lanes import WIDTH
from metasim.system.system import System


class Effective:
    def __init__(self, system: System) -> None:
        spec = system.setup.spec.model_copy(update={"time": "continuous" if system.continuous else "discrete"})
        self.linear, model = Linearisation(replace(system.setup, spec=spec), whole_model=True), system.model
        self.linear.system.wiring.reweighed = bool(system.avoidance)
        ignored = [
            t.name
            for t in model.transitions
            if t.via and t not in model.infections and set(t.sources) & set(model.infected)
        ]
        self.notes = (f"r_t leaves out that {listing(ignored)} also moves cases, by contact",) * bool(ignored)

    def __call__(self, outcome: Outcome) -> np.ndarray:
        system, states = self.linear.system, outcome.held(outcome.record.states)
        (now, before), positions, found = outcome.shares(), outcome.positions(), np.full(states.shape[:2], np.nan)
        rows, times = np.nonzero(np.broadcast_to((outcome.record.status == OK)[:, None], found.shape))
        most = max(WIDTH, BLOCK_NUMBERS // self.linear.numbers_a_row // system.shape.totals // WIDTH * WIDTH)
        for start in range(0, len(rows), most):
            at = rows[start : start + most], times[start : start + most]
            switches = {name: own[at] for name, own in positions.items()}
            scope = replace(
                system.scope, time=at[1][:, None] + 0.0, state=now[at], before=before[at], switches=switches
            )
            state = np.maximum(states[at], 0).reshape(len(at[0]), -1, system.shape.nodes)
            local = self.linear.around(batch := outcome.batch.take(at[0]), scope, *shares_and_people(state))
            if system.avoidance:
                cases = system.nodes.by_place(state[:, system.shape.infected].sum(axis=1))[:, system.nodes.place]
                local = self._shunning(local, scope.value(system.avoidance, batch) * cases)
            spectrum = self.linear.spectrum_of(local)
            found[at] = np.where(spectrum.certain, spectrum.value, np.nan)
        return found

    def _shunning(self, local: Local, fear: np.ndarray) -> Local:
        """As `travel._avoid`."""
        wiring = self.linear.system.wiring
        weights = np.array(np.broadcast_to(local.weights, (len(fear), wiring.matrix.nnz)))
        for own, feared in zip(weights, fear, strict=True):
            home = 1 - np.bincount(wiring.origins, own, len(feared))
            least = np.where(home > 1e-12, feared, np.inf)
            np.minimum.at(least, wiring.origins[own > 0], feared[wiring.matrix.indices[own > 0]])
            own *= np.exp(np.minimum(least[wiring.origins] - feared[wiring.matrix.indices], 0))
            home = home * (home > 1e-12) * np.exp(np.minimum(least - feared, 0))
            own /= (home + np.bincount(wiring.origins, own, len(feared)))[wiring.origins]
        return replace(local, weights=weights)
