"""Where the analyses of uncertain parameters and choices join a run. Each is imported only when it is used."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from metasim.analyses.analysis import Analysis
from metasim.batch.setup import Setup
from metasim.config.uncertain import AnalysisOptions
from metasim.engines.engine import Engine
from metasim.errors import InputError, Place
from metasim.mixing.kind import kind_named
from metasim.model.expressions import number
from metasim.model.parameters import Quantity
from metasim.model.reading import check_name

# `calibrate` is among every engine's keys so that those which cannot do it can say what to do instead.
KEYS = {
    engine: set(AnalysisOptions.model_fields) for engine in ("markov", "ode", "montecarlo", "gillespie", "threshold")
}
FIT_IGNORES_THE_MODEL = (
    "the `fit` engine fits one decay curve and ignores the model; to fit the model's own parameters, "
    "give a run `engine: ode` or `markov`, and `calibrate` (docs/decisions.md)"
)
Written = dict[str, tuple[float | str, Place]]  # expressions by a key of the analysis's own, each with its place


def takes_scenarios(spec: AnalysisOptions) -> bool:
    return not (spec.calibrate or spec.optimising)


def optimise_place(setup: Setup) -> Place:
    return setup.at("optimise" if setup.spec.optimise else "optimize")


def varied(setup: Setup) -> Setup:
    """With the optimiser's choices and the posterior's parameters taken from the rows of a batch."""
    if setup.spec.draw_from:
        from metasim.analyses.draws import with_posterior

        setup = with_posterior(setup)
    for name, choice in setup.spec.optimising.over.items() if setup.spec.optimising else ():
        check_name(name, place := optimise_place(setup) / "over" / name)
        if name in setup.grid.axes:
            raise InputError(
                place, f"'{name}' is an axis of the sweep too", f"add `sweep: {{{name}: null}}` to the run"
            )
        if not choice.between and not (setup.network and setup.model and kind_named(setup.model.mixing.kind).linked):
            cause = f"this is a choice among {choice.among}, and the run has none"
            raise InputError(place, cause, "give it a `network`, and a mixing that follows the links")
        setup = setup.varying(name, place=place) if choice.between else setup.choosing(name, choice.among, place)
    return setup


def at_typical_values(setup: Setup) -> Setup:
    """Each uncertain parameter at its median, each number to choose halfway, and no node or link chosen."""
    if not (setup.uncertain or setup.spec.draw_from or setup.spec.optimising):
        return setup
    from metasim.analyses.draws import medians

    over = setup.spec.optimising.over if setup.spec.optimising else {}
    values = medians(setup) | {name: float(np.mean(choice.between or 0)) for name, choice in over.items()}
    trees = {name: number(value) for name, value in values.items()}
    return replace(setup, parameters=setup.parameters.with_values(trees, setup.place))


def expressions(setup: Setup) -> Written:
    """Those under these analyses' keys."""
    spec, found = setup.spec, Written()
    for index, own in enumerate(spec.calibrate.observations if spec.calibrate else ()):
        place = setup.at("calibrate") / "observations" / index
        given = {key: (getattr(own, key), place / key) for key in ("model", "overdispersion", "sd")}
        given |= {key: (getattr(own.delay, key), place / "delay" / key) for key in ("mean", "shape") if own.delay}
        found |= {f"{index} {key}": written for key, written in given.items() if written[0] is not None}
    for name, formula in spec.sensitivity.of.items() if spec.sensitivity else ():
        found[name] = formula, setup.at("sensitivity") / "of" / name
    if optimise := spec.optimising:
        found["objective"] = getattr(optimise, optimise.aim), optimise_place(setup) / optimise.aim
        for index, text in enumerate(optimise.subject_to):
            found[f"constraint {index}"] = text, optimise_place(setup) / "subject_to" / index
    return found


def readers(setup: Setup) -> Iterator[Quantity]:
    if written := expressions(setup):
        from metasim.analyses.outputs import parsed

        yield from parsed(setup, written).values()
    for own in setup.spec.calibrate.observations if setup.spec.calibrate else ():
        yield from (Quantity.read(time or 0.0, setup.at("calibrate"), "") for time in (own.start, own.stop))


def _is_uncertain(setup: Setup) -> bool:
    return bool(setup.spec.draw_from or setup.uncertain.keys() & setup.used)


def analysis_of(setup: Setup) -> Analysis | None:
    """None for a run that is none of these."""
    spec = setup.spec
    if spec.contour and (_is_uncertain(setup) or expressions(setup)):
        cause = "a contour is sought with every other parameter fixed"
        raise InputError(setup.at("contour"), cause, "give this run numbers for its parameters, and no other analysis")
    if spec.calibrate:
        from metasim.analyses.calibration.analysis import Calibration

        return Calibration(setup)
    if spec.sensitivity:
        from metasim.analyses.sensitivity import Sobol

        return Sobol(setup)
    if spec.optimising:
        from metasim.analyses.optimisation.analysis import Optimisation

        return Optimisation(setup)
    return None


def drawing(setup: Setup, engine: Engine) -> Engine:
    """An engine whose realizations each draw the uncertain parameters."""
    if not _is_uncertain(setup):
        return engine
    from metasim.analyses.draws import Drawing

    return Drawing(setup, engine)
