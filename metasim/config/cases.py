"""The schema of the `fit` engine's keys."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from metasim.config.fields import Count, Mistake, Section, Text
from metasim.config.in_memory import is_table
from metasim.config.network import ColumnNames, DataFile, Format, Positive


class CasesSpec(Format):
    """`jhu`, or a file with a row a day, or three files with a column a day."""

    dataset: Literal["jhu"] | None = None
    file: DataFile | None = None
    confirmed: DataFile | None = None
    recovered: DataFile | None = None
    deaths: DataFile | None = None
    columns: ColumnNames = Field(default_factory=dict)
    """Which column is date, country, confirmed, recovered or deaths."""
    dates: Literal["day_first", "month_first"] | None = None
    counts: Literal["cumulative", "daily"] | None = None
    """Cumulative unless it is given. Counts that look daily are then refused."""
    blanks: Literal["error", "zero"] = "error"
    """`zero`: a blank cell means that nothing new was counted that day."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        if is_table(data):
            return {"file": data}
        return {"file" if "." in data else "dataset": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _one_source(self) -> CasesSpec:
        if sum(source is not None for source in (self.dataset, self.file, self.confirmed)) != 1:
            raise Mistake("the case series are unclear", "give exactly one of: dataset, file, confirmed")
        if (self.recovered or self.deaths) and not self.confirmed:
            raise Mistake("`recovered` and `deaths` name files", "to name a column, put it under `columns`")
        return self


class Lockdown(Section):
    """The stretch of one country's series that is fitted."""

    t0: Text
    """The lockdown's first day: a date as 2020-03-15, or days since the series began."""
    days: Annotated[Count, Field(ge=3)]
    population: Positive | None = None
    """Without it, the susceptible are taken to be nearly everyone."""
    subtract_recovered: bool = True
    """Whether the recovered leave the count of active cases."""


class FitOptions(Section):
    """The keys of a run that only the `fit` engine reads."""

    cases: CasesSpec | None = None
    countries: dict[Text, Lockdown] | None = None
