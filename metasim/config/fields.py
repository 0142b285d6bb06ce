"""The kinds of value that the schema is made of, and its errors in the user's terms."""

from __future__ import annotations

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from metasim.errors import InputError, Place, suggest

GREEK = {"λ": "lambda", "α": "alpha", "β": "beta", "δ": "delta", "μ": "mu", "γ": "gamma", "η": "eta"}
GREEK |= {"σ": "sigma", "τ": "tau", "ε": "epsilon"}


class Mistake(ValueError):
    """Raised by a validator that knows the fix, and perhaps the key at fault."""

    def __init__(self, cause: str, fix: str, key: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.fix, self.key = cause, fix, key


def spelled(name: object) -> str:
    """`β_a` as `beta_a`."""
    first, bar, rest = unicodedata.normalize("NFKC", str(name)).strip().partition("_")
    return GREEK.get(first, first) + bar + rest


def _as_float(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return None
    try:
        return float(re.sub(r"(?i)^([+-]?)\.(inf|nan)$", r"\1\2", value) if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        return None


def _number(value: Any) -> float:
    number = _as_float(value)
    if number is None or not math.isfinite(number):
        raise Mistake(f"{value!r:.80} is not a finite number", "write a number, such as 0.25 or 1e-3")
    return number


def _count(value: Any) -> int:
    if isinstance(value, numbers.Integral | str) and re.fullmatch(r"[0-9]{1,30}", str(value)):
        return int(value)
    number = _as_float(value)
    if number is None or not number.is_integer():
        raise Mistake(f"{value!r:.80} is not a whole number", "write a whole number, such as 100 or 1e5")
    return int(number)


def as_date(value: Any) -> datetime.date | None:
    """Only 2020-03-15 is a date here, since any other order can be misread."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if not isinstance(value, str) or not (parts := re.fullmatch(r"([0-9]{4})-([0-9]{1,2})-([0-9]{1,2})", value)):
        return None
    try:
        return datetime.date(*map(int, parts.groups()))
    except ValueError:
        return None


def _date(value: Any) -> datetime.date:
    if date := as_date(value):
        return date
    raise Mistake(f"{value!r:.80} is not a date", "write it as 2020-03-15")


def _number_or_date(value: Any) -> float | datetime.date:
    return as_date(value) or _number(value)


class Day(float):
    """A date in a key that takes a number or a time. Until `in_days` counts it from the start, it is its ordinal."""

    @property
    def date(self) -> datetime.date:
        return datetime.date.fromordinal(int(self))

    def __format__(self, _: str) -> str:
        return str(self.date)


def _number_or_day(value: Any) -> float:
    return Day(date.toordinal()) if (date := as_date(value)) else _number(value)


def _formula(value: Any) -> float | str:
    if isinstance(value, datetime.date):
        return str(as_date(value))
    number = _as_float(value)
    if number is not None and not math.isnan(number):
        return number
    if number is None and isinstance(value, str):
        return value
    raise Mistake(f"{value!r:.80} is not a number or an expression", "write one, such as 0.25 or 2 * mu")


def _text(value: Any) -> str:
    if isinstance(value, str | numbers.Real | PurePath | datetime.date) and not isinstance(value, bool):
        return str(value)
    raise Mistake(f"expected a name or label, not {value!r:.80}", "write it as text, in quotes if need be")


def _listed(value: Any) -> Any:
    if isinstance(value, str | numbers.Real | Mapping | datetime.date):
        return [value]
    return value.tolist() if hasattr(value, "tolist") else value


def _spelled_keys(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    names = [spelled(key) for key in value]
    for name in names:
        if names.count(name) > 1:
            raise Mistake(f"'{name}' is given twice, once as a Greek letter", "keep one of the two")
    return dict(zip(names, value.values(), strict=True))


# Editors read `1e-3` as text or as a number, depending on their YAML version: the schema admits both.
_NUMERIC = {"type": ["number", "string"], "pattern": r"^[-+]?[0-9._]+([eE][-+]?[0-9]+)?$"}
_SCALAR = WithJsonSchema({"type": ["number", "string"]})

Number = Annotated[float, BeforeValidator(_number), WithJsonSchema(_NUMERIC)]
Count = Annotated[int, BeforeValidator(_count), WithJsonSchema(_NUMERIC)]
Date = Annotated[datetime.date, BeforeValidator(_date), WithJsonSchema({"type": "string"})]
NumberOrDate = Annotated[float | datetime.date, BeforeValidator(_number_or_date), _SCALAR]
NumberOrDay = Annotated[float, PlainValidator(_number_or_day), _SCALAR]
Formula = Annotated[float | str, BeforeValidator(_formula), _SCALAR]
Text = Annotated[str, BeforeValidator(_text), _SCALAR]
Prose = Annotated[
    str,
    BeforeValidator(lambda value: "" if value is None else _text(value)),
    WithJsonSchema({"type": ["number", "string", "null"]}),
]  # it may be left blank
Name = Annotated[str, BeforeValidator(lambda value: spelled(_text(value))), _SCALAR]

T = TypeVar("T")
OneOrMore = Annotated[list[T], BeforeValidator(_listed)]
Named = Annotated[dict[str, T], BeforeValidator(_spelled_keys)]


class Section(BaseModel):
    """A mapping with fixed keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise Mistake(f"unknown key '{key}'", suggest(str(key), known), str(key))
        return data


S = TypeVar("S", bound=Section)
_SHAPES = {"dict_type": dict, "model_type": dict, "list_type": list}


def validated(section: type[S], data: Any, place: Place) -> S:
    """`data` as a `section`, or an InputError about its first fault."""
    try:
        return section.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    faults = [_explain(error, data, place) for error in errors]
    # A value that may take several forms fails once for each: keep the form that the user meant.
    first = faults[0][1].keys
    related = [fault for fault in faults if fault[1].keys[: len(first)] == first]
    _, where, cause, fix = max(related, key=lambda fault: (len(fault[1].keys), fault[0]))
    raise InputError(where, cause, fix)


def _explain(error: Any, data: Any, place: Place) -> tuple[int, Place, str, str]:
    """How telling the error is, then its place, cause and fix."""
    for key in error["loc"]:  # pydantic mixes the names of a union's members into the path
        if isinstance(data, Mapping):
            key = next((own for own in data if key in (own, spelled(own))), None)
            if key is not None:
                data, place = data[key], place / key
        elif isinstance(data, list) and isinstance(key, int):
            data, place = data[key], place / key
    kind, context = error["type"], error.get("ctx", {})
    mistake = context.get("error")
    if isinstance(mistake, Mistake):
        rank = 0 if isinstance(data, Mapping | list) and not isinstance(error["input"], Mapping) else 2
        rank = 0 if mistake.cause.startswith(("expected", "{", "[")) else rank
        return rank, place / mistake.key if mistake.key else place, mistake.cause, mistake.fix
    if kind == "missing":
        return 3, place, f"the key '{error['loc'][-1]}' is missing", f"add `{error['loc'][-1]}:`"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        return 2, place, f"unknown value {data!r:.80}", suggest(str(data), choices)
    if kind in _SHAPES:
        form = "keys and values, as {key: value}" if _SHAPES[kind] is dict else "a list, as [a, b]"
        found = "nothing" if data is None else f"{data!r:.80}"
        return -1, place, f"found {found}", f"write {form}"
    wanted = error["msg"].replace("Input should be", "it must be").replace("Value error, ", "")
    return 1, place, f"{data!r:.80} is not allowed", wanted
