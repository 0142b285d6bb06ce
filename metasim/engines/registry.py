"""The engines by name. Each is imported when a run first needs it, which keeps a small run's start short."""

from __future__ import annotations

import importlib
from typing import Any

_ENGINES = {
    "markov": "markov.Markov",
    "ode": "ode.engine.Ode",
    "montecarlo": "montecarlo.engine.MonteCarlo",
    "gillespie": "gillespie.engine.Gillespie",
    "threshold": "threshold.engine.Threshold",
    "percolation": "percolation.engine.Percolation",
}


def engine_named(name: str) -> Any:
    """A subclass of `Engine`, which takes a Setup, the measures, and the sums of labels among them."""
    module, _, own = _ENGINES[name].rpartition(".")
    return getattr(importlib.import_module(f"metasim.engines.{module}"), own)
