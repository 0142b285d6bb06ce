"""One run as its engine receives it: the experiment's keys merged, its model and network loaded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from metasim.batch.batch import Batch
from metasim.batch.grid import Grid
from metasim.config.experiment import CONTINUOUS, RunSpec
from metasim.config.uncertain import Distribution
from metasim.errors import Place
from metasim.model.expressions import Expr
from metasim.model.model import Model
from metasim.model.parameters import Parameters, Quantity
from metasim.networks.network import Network

if TYPE_CHECKING:
    from metasim.networks.strata import Strata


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
    strata: Strata | None = None
    scenario: str = ""
    paired: bool = False  # whether its realizations keep their random numbers in every scenario and candidate
    sources: Mapping[str, Setup] = field(default_factory=dict)  # the experiment's earlier runs
    used: frozenset[str] = frozenset()  # the parameters and axes that anything in the run reads
    dated: tuple[str, ...] = ()  # the axes, distributions and choices that are written as dates
    notes: tuple[str, ...] = ()  # from reading its strata and time series
    credits: tuple[str, ...] = ()  # for those

    def at(self, key: str) -> Place:
        """Where one of the run's keys is written."""
        return self.places.get(key, self.place / key)

    def varying(self, *names: str, place: Place | None = None) -> Setup:
        """With these parameters taken from the rows of a batch, as the sweep's axes are."""
        free = {name: Expr("free", value=name) for name in names}
        return replace(self, parameters=self.parameters.with_values(free, place or self.place))

    def choosing(self, name: str, among: str = "nodes", place: Place | None = None) -> Setup:
        """With a parameter that a batch gives for each node, or for each pair of `Network.links`."""
        leaf = Expr("choice" if among == "nodes" else "link_choice", (Expr("free", value=name),), name)
        return replace(self, parameters=self.parameters.with_values({name: leaf}, place or self.place))

    @property
    def uncertain(self) -> dict[str, Quantity]:
        """The parameters that are distributions."""
        return {name: own for name, own in self.parameters.definitions.items() if isinstance(own.given, Distribution)}

    def stream_keys(self, batch: Batch) -> np.ndarray:
        """With its realization, each names a row's random numbers."""
        return batch.keys(self.grid.axes if self.paired else batch.values)

    @property
    def continuous(self) -> bool:
        """Whether the model's numbers are rates rather than chances per step."""
        return self.spec.time == "continuous" if self.spec.time else self.spec.engine in CONTINUOUS
