"""The schema of a model file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, model_validator

from metasim.config.fields import Count, Formula, Mistake, Name, Named, Number, OneOrMore, Prose, Section, Text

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


class Target(Section):
    """What a solved parameter must achieve."""

    final: OneOrMore[Text]
    """The compartment, or compartments together, whose final share is aimed at."""
    equals: Annotated[Number, Field(gt=0, lt=1)]
    at: Named[Formula] = Field(default_factory=dict)
    """Parameters that are replaced while solving."""
    between: tuple[Number, Number] | None = None
    """Where to look; by default every positive value that the model allows."""


class Solved(Section):
    such_that: Target


class Cases(Section):
    """A number of people, put in one place."""

    count: Formula
    at: Text | list[Text] = "random"
    """`random`, `by_population`, a node's label, or a list of labels that each get `count`."""


class TransitionSpec(Section):
    sources: OneOrMore[Text] = Field(alias="from", min_length=1)
    to: Text | dict[Text, Formula]
    """One compartment, or several with their shares."""
    rate: Formula | None = None
    """Spontaneous: a chance per step, or a rate under `ode`."""
    via: dict[Text, Formula] | None = None
    """By contact: the chance per contact with each compartment."""

    @model_validator(mode="after")
    def _one_cause(self) -> TransitionSpec:
        if (self.rate is None) == (not self.via):
            raise Mistake("a transition needs either `rate` or `via`", "give exactly one of the two")
        return self


class Avoidance(Section):
    """Destination j is reweighted by exp(−strength · infected residents of j / unit)."""

    strength: Formula
    unit: Literal["mean_population", "people"] = "mean_population"


class MixingSpec(Section):
    kind: MixingKind | None = None
    scaling: Literal["density", "frequency"] | None = None
    """Whether everyone present is met, or a fixed number (the default)."""
    mobility: Formula | dict[Text, Formula] | None = None
    """The chance to travel in a step: one for all, or one for each compartment."""
    avoidance: Formula | Avoidance | None = None
    flows: Literal["given", "random"] | None = None
    """`random` draws each link's weight anew, uniformly, in each realization."""
    weighted: bool | None = None
    """For `contacts`: count a link of weight w as w contacts."""
    population: Annotated[Count, Field(gt=0)] | None = None
    """For `well_mixed`: how many people there are."""


Parameters = Named[Formula | Solved]
Initial = dict[Text, Formula | Cases]


class ModelSpec(Section):
    description: Prose = ""
    compartments: list[Text] = Field(min_length=2)
    """The first holds everyone at the start."""
    parameters: Parameters = Field(default_factory=dict)
    control: Name | None = None
    """The parameter that `threshold` solves for."""
    transitions: dict[Text, TransitionSpec] = Field(min_length=1)
    """Those that leave one compartment apply in this order."""
    mixing: MixingSpec = MixingSpec()
    initial: Initial = Field(default_factory=dict)
