"""A task's work on its ensembles, from the arrays that one round saves to those of the next."""

from __future__ import annotations

import math

import numpy as np

from metasim.analyses.calibration import annealing
from metasim.analyses.calibration.annealing import Cloud
from metasim.analyses.calibration.ensemble import Ensemble, Mixture, first_walkers, walk
from metasim.analyses.calibration.modes import LogDensity
from metasim.analyses.calibration.scales import Scales
from metasim.analyses.outputs import CALL_SECONDS
from metasim.measures.variable import Arrays, prefixed, under

TASK_SECONDS = 3.0
_DIAGNOSED = 2000  # the fewest draws from which R-hat is sure enough


def mixture_in(arrays: Arrays) -> Mixture:
    return Mixture(*(arrays[field] for field in Mixture._fields))


class Walkers:
    """The sizes of the ensembles, for a model that takes `seconds` a row."""

    def __init__(self, scales: Scales, draws: int, chains: int, seconds: float) -> None:
        self.scales, size = scales, len(scales.priors)
        diagnosed = math.ceil(max(draws, _DIAGNOSED) / chains)
        self.size, self.count = size, 2 * max(min(math.ceil(diagnosed / 16), 256), 16, 2 * size)
        self.kept = max(8, math.ceil(diagnosed / self.count))  # draws of each walker
        self.together = chains if seconds * self.count < 2 * CALL_SECONDS else 1  # ensembles in a task
        a_step = seconds * self.count * self.together + 2 * CALL_SECONDS
        self.steps_a_task = int(np.clip(TASK_SECONDS / a_step, 1, 1000))

    def _chains(self, own: Arrays) -> list[Arrays]:
        return [under(f"{at} ", own) for at in range(self.together)]

    def walk(self, density: LogDensity, own: Arrays, thin: int, step: int, random: np.random.Generator) -> Arrays:
        """On from a step of a stretch, keeping every `thin`-th."""
        chains, steps, found = self._chains(own), min(self.steps_a_task, self.kept * thin - step), Arrays()
        ensembles = [self._ensemble(density, chain, step == 0, thin > 2, random) for chain in chains]
        due = (step + 1 + np.arange(steps)) % thin == 0
        for at, (points, heights, accepted) in enumerate(walk(density, ensembles, steps, random)):
            new = {"kept": points[due], "kept heights": heights[due]}
            new = {key: np.concatenate([chains[at][key], part]) for key, part in new.items()} if step else new
            accepted = (step * float(chains[at].get("accepted", 0)) + steps * accepted) / (step + steps)
            found |= prefixed(
                f"{at} ", new | _saved(ensembles[at]._replace(walkers=points[-1], heights=heights[-1]), accepted)
            )
        return found

    def _ensemble(
        self, density: LogDensity, chain: Arrays, adapting: bool, hard: bool, random: np.random.Generator
    ) -> Ensemble:
        mixture = mixture_in(chain)
        if "walkers" not in chain:
            return Ensemble(*first_walkers(density, mixture, self.count, random), mixture, 0.8)
        fresh, accepted = float(chain["fresh"]), float(chain["accepted"])
        if adapting and "kept" in chain:
            mixture = mixture.refitted(chain["kept"].reshape(-1, self.size), split=hard and accepted < 0.5)
            fresh = min(max(1.5 * accepted, 0.2), 0.5 if hard else 0.9)
        return Ensemble(chain["walkers"], chain["heights"], mixture, fresh, self.scales if hard else None)

    def anneal(self, density: LogDensity, own: Arrays, modes: Mixture, random: np.random.Generator) -> Arrays:
        """Some stages more. The earlier walkers stay if too little of the prior is valid to start from."""
        steps, power = annealing.steps_a_stage(self.size), float(own.get("power", 0))
        if power == 1:
            return own
        if power:
            chains = self._chains(own)
            clouds = [Cloud(c["points"], c["likelihoods"], mixture_in(c), float(c["accepted"])) for c in chains]
        else:
            count = 2 * steps * self.count
            clouds = [annealing.from_the_prior(density, count, self.size, random) for _ in range(self.together)]
            if min(len(cloud.points) for cloud in clouds) < 4 * self.size:
                return own | {"power": np.array(1.0)}
        for _ in range(math.ceil(self.steps_a_task / steps)):
            clouds, power = annealing.anneal(density, clouds, power, self.count, self.scales, random)
            if power == 1:
                break
        found = {"power": np.array(power)}
        for at, cloud in enumerate(clouds):
            going = {"points": cloud.points, "likelihoods": cloud.likelihoods, "accepted": cloud.accepted}
            done = _saved(annealing.settled(cloud, self.count, modes), cloud.accepted)
            found |= prefixed(f"{at} ", done if power == 1 else going | cloud.mixture._asdict())
        return found


def _saved(ensemble: Ensemble, accepted: float) -> Arrays:
    own = {"walkers": ensemble.walkers, "heights": ensemble.heights, "fresh": ensemble.fresh, "accepted": accepted}
    return prefixed("", own | ensemble.mixture._asdict())
