"""The schema of an experiment file."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from metasim import limits
from metasim.config.cases import FitOptions
from metasim.config.fields import (
    Count,
    Date,
    Formula,
    Mistake,
    Name,
    Named,
    Number,
    NumberOrDate,
    NumberOrDay,
    OneOrMore,
    Prose,
    Section,
    Text,
)
from metasim.config.model import Initial, MixingSpec, ModelSpec
from metasim.config.network import NetworkSpec
from metasim.config.parameters import Parameters
from metasim.config.plots import PlotSpec
from metasim.config.strata import StrataSpec
from metasim.config.uncertain import AnalysisOptions

Engine = Literal["markov", "montecarlo", "ode", "gillespie", "threshold", "percolation", "fit"]
CONTINUOUS, STOCHASTIC = ("ode", "gillespie"), ("montecarlo", "gillespie")
PERCOLATION_AXES = {"site": ("q_n",), "bond": ("q_a",), "site_bond": ("q_n", "q_a")}
DEFAULT_REALIZATIONS = {"montecarlo": 10, "gillespie": 10, "contour": 400, "percolation": 10_000}
Share = Annotated[Number, Field(ge=0, le=1)]
Steps = Annotated[Count, Field(ge=0, le=limits.STEPS)]


class Span(Section):
    start: NumberOrDate
    stop: NumberOrDate
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="after")
    def _positive_for_log(self) -> Span:
        if self.scale == "log" and any(isinstance(end, datetime.date) or end <= 0 for end in (self.start, self.stop)):
            raise Mistake("a log scale cannot reach 0 or below", "make `start` and `stop` positive")
        return self


class Range(Span):
    """`num` values from `start` to `stop`, both included."""

    num: Annotated[Count, Field(ge=1, le=limits.AXIS_VALUES)]


class Contour(Span):
    """Search one parameter, from `start` to `stop`, for the values where persistence has given levels."""

    over: Name
    start: NumberOrDay
    stop: NumberOrDay
    levels: OneOrMore[Annotated[Number, Field(gt=0, lt=1)]] = Field([0.05, 0.95], min_length=1, max_length=2)


class Closures(Section):
    """The shares of nodes and of links that are cut. A node column, or a choice, closes those where it is not 0."""

    nodes: Formula = 0.0
    links: Formula = 0.0
    order: Literal["random", "degree", "betweenness", "hotspots"] = "random"


class TravelCut(Section):
    """Less travel to and from some nodes, for a time. Those who would have gone stay where they are."""

    nodes: dict[Text, OneOrMore[Text]] | OneOrMore[Text]
    """Labels, or a column and its values: {country: Mexico}."""
    share: Formula
    start: Formula = 0.0
    stop: Formula | None = None
    within: bool = False
    """Also cut the links between two chosen nodes."""


class Scenario(Section):
    """What sets it apart. It changes `parameters` and `mixing` key by key, and replaces the others."""

    parameters: Parameters = Field(default_factory=dict)
    network: NetworkSpec | None = None
    mixing: MixingSpec | None = None
    initial: Initial | None = None
    closures: Closures | None = None
    travel_cuts: Annotated[OneOrMore[TravelCut], Field(max_length=limits.TRAVEL_CUTS)] | None = None


class Shared(Section):
    """The keys that an experiment sets for all its runs, and that a run may override."""

    model: Text | ModelSpec | None = None
    """A built-in name, a model file's path, or the model inline."""
    network: NetworkSpec | None = None
    mixing: MixingSpec | None = None
    """Replaces single keys of the model's mixing."""
    parameters: Parameters = Field(default_factory=dict)
    sweep: Named[Range | OneOrMore[NumberOrDate] | None] = Field(default_factory=dict)
    """The full product of these axes, in this order. In a run, `null` drops an axis."""
    initial: Initial | None = None
    closures: Closures | None = None
    travel_cuts: Annotated[OneOrMore[TravelCut], Field(max_length=limits.TRAVEL_CUTS)] | None = None
    steps: Steps | None = None
    """Run exactly this long. Without it, a run ends when steady or extinct."""
    max_steps: Annotated[Steps, Field(ge=1)] | None = None
    start_date: Date | None = None
    """The date of t = 0. A date is then legal wherever a time is."""
    end_date: Date | None = None
    """Instead of `steps`."""
    strata: Annotated[dict[Name, StrataSpec], Field(max_length=1)] | None = None
    """One more axis of the state, such as `age`."""
    scenarios: Annotated[dict[Text, Scenario | None], Field(max_length=limits.SCENARIOS)] | None = None
    """The first axis of the results, `scenario`."""

    @model_validator(mode="after")
    def _one_end(self) -> Shared:
        if self.steps is not None and self.end_date:
            raise Mistake("both `steps` and `end_date` are given", "keep one of the two", "end_date")
        return self


class RunSpec(Shared, FitOptions, AnalysisOptions):
    engine: Engine | None = None
    """By default, the run's name."""
    measure: OneOrMore[Text] | None = None
    realizations: Annotated[Count, Field(ge=1, le=limits.REALIZATIONS)] | None = None
    quantiles: OneOrMore[Share] | None = None
    derived: dict[Text, Formula] = Field(default_factory=dict)
    """New variables, as expressions of the measured ones."""
    per_realization: dict[Text, Formula] = Field(default_factory=dict)
    """Like `derived`, but worked out for each realization, and then averaged."""
    keep_realizations: bool = False
    """Also store each realization, as NAME_each."""
    by: OneOrMore[Text] = Field(default_factory=list)
    """For `prevalence`, `incidence` and `attack_rate`: `node` or a node column, and the strata's name."""
    time: Literal["discrete", "continuous"] | None = None
    """How a threshold reads the model's numbers: as chances per step, or as rates."""
    at: Literal["initial", "equilibrium"] | None = None
    """For `threshold`: linearise at the start, or where the disease-free system settles."""
    approximation: Literal["mean_field", "pairs"] | None = None
    """For `threshold` on contacts: `pairs` knows that a case cannot infect whoever infected it."""
    outbreak: Share | None = None
    """For `invaded`: the share of a patch's people who must catch it there (0.05)."""
    group_by: Text | None = None
    """For `arrival_time_by_group`: the node column that names the groups."""
    contour: Contour | None = None
    kind: Literal["site", "bond", "site_bond"] | None = None
    """For `percolation`: what is removed."""


class Quick(Section):
    """What `--quick` does to this experiment."""

    points: Annotated[Count, Field(ge=2)] | None = None
    """The most values that an axis keeps."""
    realizations: Annotated[Count, Field(ge=1)] | None = None
    set: dict[Text, Any] = Field(default_factory=dict)
    """Further changes, as for `--set`."""


class Experiment(Shared):
    title: Prose = ""
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 0
    runs: dict[Text, RunSpec | None] = Field(min_length=1)
    """One result group each."""
    plots: list[PlotSpec] | None = None
    """Without it, each variable gets its natural plot."""
    quick: Quick = Quick()
