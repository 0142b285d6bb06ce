"""The mixing interface: all that depends on who meets whom.

A kind is a module of this package that defines a subclass of `Mixing`, and a line in `config.model.MIXING_KINDS`.
"""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import sparse

from metasim import limits
from metasim.errors import InputError, Place
from metasim.mixing.nodes import Nodes, in_groups
from metasim.mixing.snapshots import Timeline
from metasim.networks.labels import find_labels

if TYPE_CHECKING:
    from metasim.batch.setup import Setup
    from metasim.mixing.local import Local
    from metasim.mixing.rules import Rule, Rules
    from metasim.mixing.terms import Terms
    from metasim.mixing.wiring import Wiring
    from metasim.model.expressions import Expr
    from metasim.networks.network import Network
    from metasim.numerics.certified import Chain
    from metasim.numerics.codegen import Array, Position
    from metasim.numerics.lanes import Value
    from metasim.numerics.spectra import Spectrum

    # The chance (or rate) of a transition by contact for those of one compartment who live in one node.
    Risk = Callable[[Rule, int, Position], Value]


def kind_named(name: str) -> type[Mixing]:
    module = importlib.import_module(f"metasim.mixing.{name}")
    own = [value for value in vars(module).values() if getattr(value, "__module__", None) == module.__name__]
    (kind,) = (value for value in own if isinstance(value, type) and issubclass(value, Mixing))
    return kind


class Mixing(ABC):
    """One run's mixing. `whole` asks for whole people."""

    of_people: ClassVar[bool] = False  # whether the network's nodes are people rather than patches
    persons: ClassVar[bool] = False  # whether each node of the state is one person
    linked: ClassVar[bool] = False  # whether the nodes of the state are the network's, with its links
    commutes: ClassVar[bool] = False  # whether people go along a link and come home in each step
    migrates: ClassVar[bool] = False  # whether people go along links for good
    jumps: ClassVar[bool] = False  # whether those flags say all that `gillespie` must know of it

    def __init__(self, setup: Setup, whole: bool) -> None:
        assert setup.model is not None
        settings, network, place, strata = setup.model.mixing, setup.network, setup.at("network"), setup.strata
        self.name, self.settings, self.density, self.place = settings.kind, settings, settings.density, place
        if network and network.population is None and strata and strata.people is not None:
            network = replace(network, population=strata.people)
        self.notes: list[str] = []
        nodes, self._network = self._nodes(network), network
        people = np.round(nodes.people) if whole else nodes.people
        if not 0 < people.sum() <= (limits.PEOPLE if whole else 1e100):
            cause = f"there are {people.sum():,.0f} people in all"
            raise InputError(place, cause, f"give from 1 to the limit of {limits.PEOPLE:,}")
        self.nodes = replace(nodes, people=np.ascontiguousarray(people), columns={"population": people} | nodes.columns)
        if strata:
            shares = (
                strata.shares if network is None or len(strata.shares) == 1 else self._shares(network, strata.shares)
            )
            self.nodes = in_groups(self.nodes, strata.labels, shares, whole, setup.seed if self.persons else None)
            if self.persons and len(shares) == 1:
                self.notes.append(f"each person's {strata.name} is drawn at random, once, in the shares given")
        self.matrix = self._links(network) if network and self.linked else sparse.csr_array((len(people),) * 2)
        self.snapshots = None
        if network and network.snapshots and self.linked:
            self.snapshots = Timeline(network, setup.spec.start_date, self._weigh)
            self.matrix = self.snapshots.largest
        elif network and network.snapshots and self.of_people:
            cause = f"`{self.name}` mixing has no links that could change"
            raise InputError(network.snapshots.place, cause, "use `contacts` mixing, or remove `snapshots`")

    def _weigh(self, weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """As `_links`, for the entries of snapshots: from each one's weight, and that of all which leave its origin."""
        raise NotImplementedError

    def find(self, labels: Sequence[str], place: Place) -> list[int]:
        """Its places with these labels."""
        if self._network and self.linked:
            return self._network.find(labels, place)
        return find_labels(labels, self.nodes.labels, place)

    def _needed(self, network: Network | None) -> Network:
        if network is None:
            raise InputError(self.place, f"`{self.name}` mixing needs a network", "add one, such as `network: cali`")
        return network

    @classmethod
    def column_names(cls, network: Network | None) -> tuple[str, ...]:
        """What expressions may ask of a node."""
        return tuple(sorted({"population", *(network.numeric_columns() if network and cls.linked else ())}))

    @abstractmethod
    def _nodes(self, network: Network | None) -> Nodes: ...

    def _shares(self, network: Network, shares: np.ndarray) -> np.ndarray:
        """The groups' shares in each of its places, from those in each node of the network."""
        return shares

    def _links(self, network: Network) -> sparse.csr_array:
        """For a `linked` kind: the weights between its places, with no diagonal."""
        raise NotImplementedError

    @property
    def weight_is_chance(self) -> bool:
        """In a discrete step. Under frequency scaling it is the infections that a case causes, and may pass 1."""
        return self.density or self.of_people

    @abstractmethod
    def force_of_infection(self, terms: Terms) -> Risk:
        """For `markov` and `ode`: write the code that finds the risks of a state.

        The function that it returns is called for each node in turn, with the transitions in the model's order.
        By then the state of other nodes may have changed, so it reads them from its own work space only.
        """

    def move(self, terms: Terms, change: Array) -> None:
        """For a kind that `migrates`: write the code that adds the moves to the transitions' `change`."""
        raise NotImplementedError

    def exact_draws(self, rules: Rules, mobility: list[Expr]) -> Any:
        """For `montecarlo`: a struct with the methods that `crowd.py` lists, or `persons.py` for `persons`."""
        raise NotImplementedError

    @property
    def has_exact_draws(self) -> bool:
        return type(self).exact_draws is not Mixing.exact_draws

    @abstractmethod
    def next_generation(self, local: Local, wiring: Wiring) -> Spectrum:
        """For `threshold`: the largest eigenvalue of the next-generation operator, in each row."""

    def linear_step(self, local: Local, wiring: Wiring) -> Chain:
        """For snapshots that repeat: one step of a few cases in a single row. The chain's three parts are the new
        cases that they make, their net outflow, and where new cases go."""
        raise NotImplementedError
