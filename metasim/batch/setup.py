"""One run as its engine receives it: the experiment's keys merged, its model and network loaded."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from metasim.batch.grid import Grid
from metasim.config.experiment import RunSpec
from metasim.errors import Place
from metasim.model.expressions import Expr
from metasim.model.model import Model
from metasim.model.parameters import Parameters
from metasim.networks.network import Network


@dataclass(frozen=True, eq=False)
class ClosureOrder:
    """Who is closed first: indices of nodes, and of `Network.links`."""

    nodes: np.ndarray
    links: np.ndarray


@dataclass(frozen=True, eq=False)
class Setup:
    name: str
    spec: RunSpec  # with the experiment's keys filled in, and `engine` set
    places: dict[str, Place]  # of the keys that the run inherits
    place: Place
    grid: Grid
    seed: int
    parameters: Parameters
    model: Model | None = None
    network: Network | None = None
    order: ClosureOrder | None = None  # None: closures are random

    def at(self, key: str) -> Place:
        """Where one of the run's keys is written."""
        return self.places.get(key, self.place / key)

    def varying(self, *names: str, place: Place | None = None) -> Setup:
        """With these parameters taken from the rows of a batch, as the sweep's axes are."""
        free = {name: Expr("free", value=name) for name in names}
        return replace(self, parameters=self.parameters.with_values(free, place or self.place))

    @property
    def continuous(self) -> bool:
        """Whether the model's numbers are rates rather than chances per step."""
        return self.spec.time == "continuous" if self.spec.time else self.spec.engine == "ode"
