"""The forms that a parameter may take, beside a number or an expression."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag

from metasim.config.fields import Formula, Mistake, Named, Number, NumberOrDay, OneOrMore, Section, Text
from metasim.config.strata import SeriesSpec
from metasim.config.uncertain import Distribution
from metasim.errors import suggest


class Target(Section):
    """What a solved parameter must achieve."""

    final: OneOrMore[Text]
    """The compartment, or compartments together, whose final share is aimed at."""
    equals: Annotated[Number, Field(gt=0, lt=1)]
    at: Named[Formula] = Field(default_factory=dict)
    """Parameters that are replaced while solving."""
    between: tuple[NumberOrDay, NumberOrDay] | None = None
    """Where to look; by default every positive value that the model allows."""


class Solved(Section):
    such_that: Target


class SwitchSpec(Section):
    """0 at first. It is tested at whole steps: it becomes 1 `when` one test holds, and stays so `until` the other."""

    when: Formula
    until: Formula = 0.0


# The strata's name, and under it a value for each group.
ByGroup = Annotated[dict[Text, dict[Text, Formula]], Field(min_length=1, max_length=1)]
_SECTIONS: dict[type[Section], set[str]] = {
    Solved: {"such_that"},
    SwitchSpec: {"when", "until"},
    SeriesSpec: {"file", "column", "dataset"},
    Distribution: {field.alias or name for name, field in Distribution.model_fields.items()},
}


def is_by_group(value: Any) -> bool:
    return isinstance(value, Mapping) and len(value) == 1 and isinstance(next(iter(value.values())), Mapping)


def _form(value: Any) -> str:
    if not isinstance(value, Mapping):
        return type(value).__name__ if isinstance(value, Section) else "Formula"
    return next((section.__name__ for section, keys in _SECTIONS.items() if keys & value.keys()), "ByGroup")


def _known_form(value: Any) -> Any:
    if _form(value) == "ByGroup" and not is_by_group(value):
        key, known = str(next(iter(value), "")), sorted(set().union(*_SECTIONS.values()))
        by_label = "; values by group go under the strata's name and by label, as {age: {young: 1, old: 2}}"
        raise Mistake(f"{value!r:.80} is no form of a parameter", suggest(key, known) + by_label)
    for strata, groups in value.items() if _form(value) == "ByGroup" else ():
        for group in (group for group, own in groups.items() if isinstance(own, Mapping)):
            fix = "make that a parameter of its own, and write its name here"
            raise Mistake(f"the value for '{group}' must be a number or an expression", fix, strata)
    return value


Parameter = Annotated[
    Annotated[Formula, Tag("Formula")]
    | Annotated[Solved, Tag("Solved")]
    | Annotated[SwitchSpec, Tag("SwitchSpec")]
    | Annotated[SeriesSpec, Tag("SeriesSpec")]
    | Annotated[Distribution, Tag("Distribution")]
    | Annotated[ByGroup, Tag("ByGroup")],
    Discriminator(_form),
    BeforeValidator(_known_form),
]
Parameters = Named[Parameter]
