"""The schema of uncertain parameters, and of the analyses that go from data to a decision."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from metasim.config.fields import Count, Formula, Mistake, Named, Number, NumberOrDay, OneOrMore, Section, Text
from metasim.config.network import DataFile, Positive

FAMILIES = ("uniform", "loguniform", "normal", "lognormal", "gamma", "beta", "exponential")
Ends = Annotated[list[NumberOrDay], Field(min_length=2, max_length=2)]


def _one_of(section: Section, keys: tuple[str, ...], what: str) -> None:
    if sum(getattr(section, key) is not None for key in keys) != 1:
        raise Mistake(f"{what} is unclear", f"give exactly one of: {', '.join(keys)}")


def _check_ends(ends: list[float] | None, key: str) -> None:
    if ends and type(ends[0]) is type(ends[1]) and ends[0] >= ends[1]:
        raise Mistake(f"no value lies between {ends[0]:g} and {ends[1]:g}", "write the lower end first", key)


class Mean(Section):
    mean: Positive


class Moments(Section):
    """Of the parameter itself, not of its logarithm."""

    mean: NumberOrDay
    sd: Positive


class Distribution(Section):
    """An uncertain parameter. A run draws it for each realization, and calibration takes it as the prior."""

    uniform: Ends | None = None
    loguniform: Ends | None = None
    normal: Moments | None = None
    lognormal: Moments | None = None
    gamma: Moments | None = None
    beta: Moments | None = None
    exponential: Mean | None = None
    min: NumberOrDay | None = None
    """Truncates it."""
    max: NumberOrDay | None = None

    @model_validator(mode="after")
    def _has_values(self) -> Distribution:
        _one_of(self, FAMILIES, "the distribution")
        _check_ends(self.uniform, "uniform")
        _check_ends(self.loguniform, "loguniform")
        if self.loguniform and self.loguniform[0] <= 0:
            raise Mistake("a log scale cannot reach 0 or below", "make both ends positive", "loguniform")
        for family in ("lognormal", "gamma", "beta"):
            if (moments := getattr(self, family)) and moments.mean <= 0:
                raise Mistake(f"a {family} distribution has only positive values", "make `mean` positive", family)
        if self.beta and self.beta.sd**2 >= self.beta.mean * (1 - self.beta.mean):
            fix = "keep `mean` between 0 and 1, and `sd` below sqrt(mean * (1 - mean))"
            raise Mistake("no beta distribution has this mean and sd", fix, "beta")
        low, high = self.support
        if type(low) is type(high) and low >= high:
            raise Mistake("`min` and `max` leave this distribution no value", "widen them, or remove them")
        return self

    @property
    def family(self) -> str:
        return next(family for family in FAMILIES if getattr(self, family) is not None)

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest value, after truncation."""
        endless = float("inf")
        usual = (-endless, endless) if self.normal else (0.0, 1.0) if self.beta else (0.0, endless)
        low, high = self.uniform or self.loguniform or usual
        return low if self.min is None else max(low, self.min), high if self.max is None else min(high, self.max)


class Delay(Section):
    """A gamma-distributed lag between an event and its report."""

    mean: Formula
    shape: Formula = 1.0


class Observation(DataFile):
    """One observed series: a table with `date` or `time`, and a column for each `by` axis. Blanks are not observed."""

    column: Text
    """The column that holds the observed values."""
    model: Formula
    """What the model expects them to be, such as `reported * incidence(onset)`."""
    likelihood: Literal["poisson", "negative_binomial", "normal"] = "poisson"
    overdispersion: Formula | None = None
    """For `negative_binomial`: the variance is m + overdispersion * m ** 2."""
    sd: Formula | None = None
    """For `normal`."""
    every: Annotated[Count, Field(ge=1)] | None = None
    """Each value is a sum over so many days, the last of which is its row's."""
    delay: Delay | None = None
    counts: Literal["new", "daily", "cumulative"] | None = None
    """`cumulative` takes the differences of running totals. `new` or `daily` says that rising counts are no totals."""
    dates: Literal["day_first", "month_first"] | None = None
    start: Formula | None = None
    """Rows before this time or date are left out."""
    stop: Formula | None = None
    """Rows after it are held out: they are not fitted, and the summary compares them with the projection."""
    sum_over: OneOrMore[Text] = Field(default_factory=list)
    """Further columns of the table whose rows are added up, as those of nodes and ages are."""

    @model_validator(mode="after")
    def _consistent(self) -> Observation:
        for key, owner in (("overdispersion", "negative_binomial"), ("sd", "normal")):
            if getattr(self, key) is None and self.likelihood == owner:
                raise Mistake(f"the {owner} likelihood needs `{key}`", f"add `{key}:`, as a number or a parameter")
            if getattr(self, key) is not None and self.likelihood != owner:
                cause = f"the {self.likelihood} likelihood has no `{key}`"
                raise Mistake(cause, f"remove it, or write `likelihood: {owner}`", key)
        return self


class Calibrate(Section):
    """Fit the parameters that are distributions to observed series."""

    observations: OneOrMore[Observation] = Field(min_length=1)
    draws: Annotated[Count, Field(ge=100, le=1_000_000)] = 4000
    """How many draws of the posterior are kept, over all chains."""
    chains: Annotated[Count, Field(ge=2, le=64)] = 4
    """Independent ensembles of walkers."""
    max_evaluations: Annotated[Count, Field(ge=1000)] = 4_000_000
    """The sampler goes no further than about so many runs of the model, even if its diagnostics have not passed."""


class StoredPosterior(Section):
    """A calibration in a result file."""

    result: Text
    run: Text | None = None
    """Needed if the file holds several."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, data: Any) -> Any:
        return {"result": data} if isinstance(data, PurePath) else data


class Sensitivity(Section):
    """Sobol indices, with the parameters that are distributions as the inputs."""

    of: dict[Text, Formula] = Field(min_length=1)
    """The outputs, each an expression that gives one number for a run."""
    samples: Annotated[Count, Field(ge=16, le=2**22)] = 4096
    """A power of 2. The model is run samples * (inputs + 2) times."""

    @model_validator(mode="after")
    def _power_of_two(self) -> Sensitivity:
        if self.samples & (self.samples - 1):
            fix = f"use {1 << self.samples.bit_length()}"
            raise Mistake("Sobol's points are balanced only in a power of 2", fix, "samples")
        return self


class Choice(Section):
    """Something to decide. It is used like a parameter, or like a node column."""

    between: Ends | None = None
    """A number in this range."""
    choose: Annotated[Count, Field(ge=1)] | None = None
    """So many nodes or links: 1 for those chosen, and 0 for the rest."""
    among: Literal["nodes", "links"] = "nodes"
    share_out: Positive | None = None
    """A share for each node, with the sum of share * population within this budget."""
    max: Annotated[Number, Field(gt=0)] | None = None
    """For `share_out`: the greatest share (1)."""

    @model_validator(mode="after")
    def _consistent(self) -> Choice:
        _one_of(self, ("between", "choose", "share_out"), "the kind of choice")
        _check_ends(self.between, "between")
        if self.among == "links" and self.choose is None:
            raise Mistake("only `choose` can be among links", "remove `among`", "among")
        if self.max is not None and self.share_out is None:
            raise Mistake("only `share_out` has a `max`", "remove it", "max")
        return self


class Optimise(Section):
    """Search for the choices that make an expression least or greatest."""

    minimise: Formula | None = None
    maximise: Formula | None = None
    minimize: Formula | None = None
    maximize: Formula | None = None
    over: Named[Choice] = Field(min_length=1)
    subject_to: OneOrMore[Text] = Field(default_factory=list)
    """Comparisons that must hold, such as `peak(I) <= 0.05`."""
    max_evaluations: Annotated[Count, Field(ge=100)] | None = None
    """The search stops after about so many candidates."""

    @model_validator(mode="after")
    def _one_aim(self) -> Optimise:
        if sum(getattr(self, key) is not None for key in ("minimise", "maximise", "minimize", "maximize")) != 1:
            raise Mistake("the objective is unclear", "give exactly one of: minimise, maximise")
        return self

    @property
    def aim(self) -> str:
        """The key that holds the objective."""
        return next(key for key in ("minimise", "maximise", "minimize", "maximize") if getattr(self, key) is not None)


class AnalysisOptions(Section):
    """The keys of a run that choose an analysis other than the sweep."""

    calibrate: Calibrate | None = None
    draw_from: Text | StoredPosterior | None = None
    """An earlier run that calibrates, or a result file with one. The parameters come from its posterior."""
    sensitivity: Sensitivity | None = None
    optimise: Optimise | None = None
    optimize: Optimise | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_analysis(cls, data: Any) -> Any:
        keys = ("calibrate", "sensitivity", "optimise", "optimize")
        given = [key for key in keys if data.get(key) is not None] if isinstance(data, Mapping) else []
        if len(given) > 1:
            raise Mistake(f"a run cannot both `{given[0]}` and `{given[1]}`", "give each a run of its own", given[1])
        return data

    @property
    def optimising(self) -> Optimise | None:
        """In either spelling."""
        return self.optimise or self.optimize
