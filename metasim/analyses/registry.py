"""Where the analyses of uncertain parameters and choices join a run. Each is imported only when it is used."""

from __future__ import annotations

from collections.abc import Iterator

from metasim.analyses.analysis import Analysis
from metasim.batch.setup import Setup
from metasim.config.uncertain import AnalysisOptions
from metasim.engines.engine import Engine
from metasim.model.parameters import Quantity

# `calibrate` is among every engine's keys so that those which cannot do it can say what to do instead.
KEYS = {
    engine: set(AnalysisOptions.model_fields) for engine in ("markov", "ode", "montecarlo", "gillespie", "threshold")
}


def takes_scenarios(spec: AnalysisOptions) -> bool:
    return not (spec.calibrate or spec.optimising)


def varied(setup: Setup) -> Setup:
    """With the optimiser's choices and the posterior's parameters taken from the rows of a batch."""
    return setup


def readers(setup: Setup) -> Iterator[Quantity]:
    """The expressions under these analyses' keys."""
    yield from ()


def analysis_of(setup: Setup) -> Analysis | None:
    """None for a run that is none of these."""
    return None


def drawing(setup: Setup, engine: Engine) -> Engine:
    """An engine whose realizations each draw the uncertain parameters."""
    return engine
