"""Dates as days from the start."""

from __future__ import annotations

import datetime
from typing import Any

from metasim.config.fields import Day, S, Section, validated
from metasim.errors import InputError, Place


def days_until(date: datetime.date, start_date: datetime.date | None, place: Place) -> int:
    if start_date is None:
        raise InputError(
            place, f"{date} is a date, and there is no `start_date`", "add `start_date:`, the date of t = 0"
        )
    return (date - start_date).days


def has_days(value: Any) -> bool:
    if isinstance(value, Section):
        value = dict(value)
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return isinstance(value, Day) or any(map(has_days, parts))


def in_days(section: S, start_date: datetime.date | None, place: Place) -> S:
    """With each `Day` in it counted from the start, and checked again."""

    def counted(value: Any) -> Any:
        if isinstance(value, Section):
            value = {key: getattr(value, key) for key in value.model_fields_set}
        if isinstance(value, dict):
            return {key: counted(part) for key, part in value.items()}
        if isinstance(value, list | tuple):
            return list(map(counted, value))
        return days_until(value.date, start_date, place) if isinstance(value, Day) else value

    return validated(type(section), counted(section), place) if has_days(section) else section
