"""A sweep of thresholds, with the regime: how the threshold changes along the axis that sets the mobility."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from metasim.analyses.analysis import Round
from metasim.analyses.sweep import Sweep
from metasim.batch.batch import BLOCK_NUMBERS
from metasim.batch.setup import Setup
from metasim.engines.threshold.engine import Threshold
from metasim.measures.variable import Variable

_FLAT = 1e-7  # relative differences that are within the threshold's accuracy


class RegimeSweep(Sweep):
    def __init__(self, setup: Setup, engine: Threshold, axis: str, each: Collection[str] = ()) -> None:
        super().__init__(setup, engine, each)
        self.axis, self.rest = axis, self.grid.only(self.grid.axes.keys() - {axis})
        meaning = "1: the threshold falls with mobility; 2: it has an inner maximum; 3: it rises"
        self.variables["regime"] = Variable(meaning, sweep=tuple(self.rest.axes), dtype="int8")

    def summarise(self, last: Round, stored: Mapping[str, Any]) -> None:
        position, mobility = list(self.grid.axes).index(self.axis), self.grid.axes[self.axis]
        for block in self.rest.blocks(BLOCK_NUMBERS // len(mobility)):
            for box, _ in self.rest.slabs(block):
                curves = stored["critical"][(*box[:position], slice(None), *box[position:])]
                curves = np.moveaxis(curves, position, -1)[..., np.argsort(mobility, kind="stable")]
                top = curves.max(axis=-1) * (1 - _FLAT)
                stored["regime"][box] = np.where(curves[..., 0] >= top, 1, np.where(curves[..., -1] >= top, 3, 2))
