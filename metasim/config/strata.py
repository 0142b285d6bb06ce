"""The schema of `strata:`, and of a parameter that is read from a time series."""

from __future__ import annotations

import itertools
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from metasim.config.fields import Count, Formula, Mistake, Number, Section, Text
from metasim.config.network import DataFile

ONLY_SETTING = "all"  # the name of a matrix that is given alone


def _no_file(setting: str) -> str:
    if setting == "file":
        raise Mistake("expected the name of a setting, not 'file'", "give it another name")
    return setting


Rows = list[list[Number]]
Matrix = Annotated[Rows | DataFile, Field(union_mode="left_to_right")]
Settings = Annotated[dict[Annotated[Text, AfterValidator(_no_file)], Matrix], Field(min_length=1)]


class StrataSpec(Section):
    """Groups of people, such as ages, and who meets whom."""

    groups: Text | Annotated[dict[Text, Text | list[Text]], Field(min_length=1)] | None = None
    """For each group, its node column of head counts, or its share.
    On a network of people, the node column that holds each person's group."""
    contacts: Annotated[Rows | DataFile | Settings | None, Field(union_mode="left_to_right")] = None
    """Contacts a day of one person (row) with each group (column): a labelled file, or rows in the groups' order.
    Or one such matrix for each setting."""
    times: dict[Text, Formula] = Field(default_factory=dict)
    """What a setting's contacts are multiplied by."""
    reciprocal: bool = False
    """Average the contacts that two groups report of each other, so that their totals agree."""
    country: Text | None = None
    """Take the contacts, and the shares unless `groups` gives them, from the data set `age_contacts`."""
    source: Literal["prem_2021", "mistry_2021"] = "prem_2021"
    from_ages: Annotated[list[Count], Field(min_length=1)] | None = None
    """The first age of each group: [0, 20, 65] gives 0-19, 20-64 and 65+."""

    @model_validator(mode="after")
    def _consistent(self) -> StrataSpec:
        if self.groups is None and self.country is None:
            raise Mistake("the groups are not given", "add `groups:`, as in {young: 0.3, old: 0.7}, or a `country:`")
        if self.country is not None and self.contacts is not None:
            raise Mistake("both `country` and `contacts` give the contacts", "keep one of the two", "contacts")
        for key in sorted(self.model_fields_set & {"source", "from_ages"}) if self.country is None else ():
            raise Mistake(f"`{key}` applies to the published contacts of a country", "add `country:`", key)
        for key in ("times", "reciprocal") if self.country is None and self.contacts is None else ():
            if getattr(self, key):
                raise Mistake(f"`{key}` applies to contacts, and there are none", "add `contacts:`", key)
        if (ages := self.from_ages) and (ages[0] != 0 or any(a >= b for a, b in itertools.pairwise(ages))):
            raise Mistake("the ages must start at 0, and rise", "write them as in [0, 20, 65]", "from_ages")
        return self

    @property
    def matrices(self) -> dict[str, Any]:
        """The user's own contacts, by setting."""
        if self.contacts is None:
            return {}
        return self.contacts if isinstance(self.contacts, dict) else {ONLY_SETTING: self.contacts}


class SeriesSpec(DataFile):
    """A table with a `date` or a `time`, and perhaps an `id`. Each value holds until the next."""

    column: Text | None = None
    """The column of values. It may be left out if there is only one."""
    before: Number | None = None
    """The value before the first row."""
    dates: Literal["day_first", "month_first"] | None = None
    gaps: Literal["error", "hold"] = "error"
    """`hold`: where rows are missing from a regular series, the last value holds."""
