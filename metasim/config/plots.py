"""The schema of `plots:`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from metasim.config.fields import Count, Name, Named, Number, OneOrMore, Section, Text

Scale = Literal["linear", "log"]
Inches = Annotated[Number, Field(ge=1, le=40)]
Label = Annotated[Text, BeforeValidator(lambda value: value.isoformat() if hasattr(value, "isoformat") else value)]
_BRITISH = {"colours": "colors", "colourmap": "colormap", "colourlabel": "colorlabel", "colourscale": "colorscale"}
_BRITISH |= {"colourlim": "colorlim"}


class Layer(Section):
    """One variable of one or more runs."""

    run: OneOrMore[Text] | None = None
    """By default, every run that has the variable."""
    variable: Text | None = None
    select: Named[OneOrMore[Label]] = Field(default_factory=dict)
    """Values of axes to keep. A number or a date means the nearest one."""
    sum: OneOrMore[Name] | None = None
    """Axes to add up, after `select`."""
    per: Annotated[Number, Field(gt=0)] | None = None
    """Show counts of people for so many residents, such as 100000."""
    style: Literal["line", "dashed", "points", "bars", "histogram", "map", "vertical", "contour", "bistable"] | None = (
        None
    )
    """By default lines; points for Monte Carlo over a parameter; bars over labels."""
    levels: OneOrMore[Number] | None = None
    """For `contour`."""
    label: Text | None = None


class Panel(Layer):
    title: Text | None = None
    x: Name | None = None
    y: Name | None = None
    """A second axis makes a heat map."""
    by: OneOrMore[Name] | None = None
    """A panel for each value of these axes, or for each `run`."""
    over: OneOrMore[Layer] = Field(default_factory=list)
    """Drawn on top."""
    xlabel: Text | None = None
    ylabel: Text | None = None
    colorlabel: Text | None = None
    labels: dict[Text, Text] = Field(default_factory=dict)
    """Words to show in place of a run's name or an axis's label, such as {I: infectious}."""
    xscale: Scale | None = None
    yscale: Scale | None = None
    colorscale: Scale | None = None
    xlim: tuple[Number | Label, Number | Label] | None = None
    """Two numbers, or on a date axis two dates."""
    ylim: tuple[Number, Number] | None = None
    colorlim: tuple[Number, Number] | None = None
    colors: Annotated[OneOrMore[Text], Field(min_length=1)] | None = None
    """Of the lines or bars, in order: names, or codes such as "#0072B2"."""
    colormap: Text | None = None
    """Of a map or heat map: one of matplotlib's, such as magma."""

    @model_validator(mode="before")
    @classmethod
    def _either_spelling(cls, data: Any) -> Any:
        return {_BRITISH.get(key, key): value for key, value in data.items()} if isinstance(data, Mapping) else data


class PlotSpec(Panel):
    """One picture. Its `panels` take from it the keys that they do not set."""

    name: Annotated[Text, Field(pattern=r"^\w[\w.-]*$")] | None = None
    """Of the file."""
    note: Text | None = None
    """A footnote."""
    panels: list[Panel] | None = None
    columns: Annotated[Count, Field(ge=1)] | None = None
    size: tuple[Inches, Inches] | None = None
    """The whole picture's width and height, in inches."""
    font: Text | None = None
    """A family, such as serif or Arial."""
    font_size: Annotated[Number, Field(ge=3, le=48)] | None = None
    """In points; 9 by default."""
