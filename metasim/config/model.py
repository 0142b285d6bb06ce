"""The schema of a model file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import ConfigDict, Field, model_validator

from metasim.config.fields import Count, Formula, Mistake, Name, OneOrMore, Prose, Section, Text
from metasim.config.parameters import ByGroup, Parameters, is_by_group
from metasim.errors import suggest

# Each kind of mixing and its keys. Its code is the module of that name in `metasim.mixing`.
MIXING_KINDS: dict[str, set[str]] = {
    "well_mixed": {"scaling", "population"},
    "contacts": {"weighted"},
    "degree_classes": set(),
    "commuting": {"scaling", "mobility", "avoidance", "flows"},
    "diffusion": {"scaling", "mobility", "avoidance", "flows"},
}
if TYPE_CHECKING:
    MixingKind = str
else:
    MixingKind = Literal[tuple(MIXING_KINDS)]


class Cases(Section):
    """A number of people, put in one place. With strata, their name may choose a group, as `age: adult`."""

    model_config = ConfigDict(extra="allow")

    count: Formula | ByGroup
    at: Text | list[Text] = "random"
    """`random`, `by_population`, a node's label, or a list of labels that each get `count`."""

    @model_validator(mode="before")
    @classmethod
    def _has_a_count(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and "count" not in data and not is_by_group(data):
            for key in (key for key in data if key != "at"):
                raise Mistake(f"unknown key '{key}'", suggest(str(key), ["count", "at"]), str(key))
        return data


class Duration(Section):
    """A gamma-distributed stay."""

    mean: Formula
    shape: Formula = 1.0


class TransitionSpec(Section):
    sources: OneOrMore[Text] = Field(alias="from", min_length=1)
    to: Text | dict[Text, Formula]
    """One compartment, or several with their shares."""
    rate: Formula | None = None
    """Spontaneous: a chance per step, or a rate under `ode`."""
    via: dict[Text, Formula] | None = None
    """By contact: the chance per contact with each compartment."""
    susceptibility: Formula | None = None
    """Multiplies the `via` weights. Its node columns and groups are the receiver's."""
    count: Formula | None = None
    """So many people a step or day, fewer when they run out."""
    order: list[Text] | None = Field(None, min_length=1)
    """With `count`: one group after another."""
    duration: Duration | None = None

    @model_validator(mode="after")
    def _one_cause(self) -> TransitionSpec:
        if sum(cause is not None for cause in (self.rate, self.via or None, self.count, self.duration)) != 1:
            cause = "a transition needs either `rate` or `via`, or else `count` or `duration`"
            raise Mistake(cause, "give exactly one of them")
        if self.susceptibility is not None and not self.via:
            raise Mistake("`susceptibility` multiplies `via`", "put it in the rate instead", "susceptibility")
        if self.order and self.count is None:
            raise Mistake("`order` shares out a `count`", "give one, or remove `order`", "order")
        return self


class Avoidance(Section):
    """Destination j is reweighted by exp(−strength · infected residents of j / unit)."""

    strength: Formula
    unit: Literal["mean_population", "people"] = "mean_population"


class MixingSpec(Section):
    kind: MixingKind | None = None
    scaling: Literal["density", "frequency"] | None = None
    """Whether everyone present is met, or a fixed number (the default)."""
    mobility: Formula | dict[Text, Formula] | ByGroup | None = None
    """The chance to travel in a step: one for all, or one for each compartment or group."""
    avoidance: Formula | Avoidance | None = None
    flows: Literal["given", "random"] | None = None
    """`random` draws each link's weight anew, uniformly, in each realization."""
    weighted: bool | None = None
    """For `contacts`: count a link of weight w as w contacts."""
    population: Annotated[Count, Field(gt=0)] | None = None
    """For `well_mixed`: how many people there are."""


Initial = dict[Text, Formula | Cases | ByGroup | list[Cases]]


class ModelSpec(Section):
    description: Prose = ""
    compartments: list[Text] = Field(min_length=2)
    """The first holds everyone at the start."""
    parameters: Parameters = Field(default_factory=dict)
    control: Name | None = None
    """The parameter that `threshold` solves for."""
    dead: OneOrMore[Text] | None = None
    """The compartments that the summary counts as deaths. By default, those that a transition called `death` fills."""
    transitions: dict[Text, TransitionSpec] = Field(min_length=1)
    """Those that leave one compartment apply in this order."""
    mixing: MixingSpec = MixingSpec()
    initial: Initial = Field(default_factory=dict)
