"""What the kinds whose nodes are patches share: their people, and the flows between them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from metasim.errors import InputError, listing
from metasim.mixing.kind import Mixing
from metasim.mixing.nodes import Nodes
from metasim.networks.generators import PATCH_PEOPLE
from metasim.networks.network import Network
from metasim.readers.headers import is_total


class Patches(Mixing):
    linked = True

    def _nodes(self, network: Network | None) -> Nodes:
        network = self._needed(network)
        self.notes += network.flow_notes
        return Nodes(network.labels, self._residents(network), network.degree, network.numeric_columns())

    def _residents(self, network: Network) -> np.ndarray:
        if network.population is not None:
            return network.population
        if network.generated:
            self.notes.append(f"no `population:` is given, so each patch has {PATCH_PEOPLE:,.0f} people")
            return np.full(network.size, PATCH_PEOPLE)
        fix = "add a node table with one (`nodes: towns.csv`), or a rule (`population: 1000`)"
        if numeric := [name for name, values in network.columns.items() if values.dtype.kind == "f"]:
            totals = [name for name in numeric if is_total(name)]
            likely = totals[0] if len(totals) == 1 else "COLUMN"
            fix = f"add `columns: {{population: {likely}}}`, or a list of columns to add up; it has {listing(numeric)}"
        raise InputError(self.place, f"the patches of {network.name} have no population", fix)

    def _links(self, network: Network) -> sparse.csr_array:
        """R, the flows normalised by row, without its diagonal. Whatever a row lacks of 1 stays at home."""
        shares = network.weights.copy()
        origins = np.repeat(np.arange(network.size), np.diff(shares.indptr))
        shares.data = np.where(origins == shares.indices, 0.0, shares.data / shares.sum(axis=1)[origins])
        shares.eliminate_zeros()
        return shares

    def _weigh(self, weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return weights / totals
