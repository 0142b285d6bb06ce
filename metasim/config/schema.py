"""Prints the JSON Schema of an experiment file, for editors. `make schema` stores it."""

from __future__ import annotations

import ast
import inspect
import itertools
import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from metasim.config.experiment import Experiment

# Sections that a single value may stand for: a path, a name or a number.
_SHORT_FORMS = {
    "NetworkSpec": "string",
    "DataFile": "string",
    "CasesSpec": "string",
    "Population": ["number", "string"],
}
_LIMITS = ("ge", "gt", "le", "lt")  # pydantic's own words for them, which no editor knows


def _docstrings(section: type) -> dict[str, str]:
    """Those that follow its fields. pydantic can read them too, but would at every start, for a fifth of a second."""
    found = {}
    for own in (own for own in reversed(section.__mro__) if own.__module__.startswith("metasim.")):
        (definition,) = ast.parse(inspect.getsource(own)).body
        for pair in itertools.pairwise(ast.iter_child_nodes(definition)):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = inspect.cleandoc(text)
    return found


class _Generator(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> Any:
        found, section = super().model_schema(schema), schema["cls"]
        for name, text in _docstrings(section).items():
            found["properties"][section.model_fields[name].alias or name]["description"] = text
        return found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def function_before_schema(self, schema: Any) -> Any:
        inner = super().function_before_schema(schema)
        return {"anyOf": [inner, inner["items"]]} if inner.get("type") == "array" else inner  # one or more


def _tidied(schema: Any) -> Any:
    if isinstance(schema, dict):
        kept = {key: _tidied(value) for key, value in schema.items() if key not in (*_LIMITS, "default")}
        return {"anyOf" if key == "oneOf" else key: value for key, value in kept.items()}  # a value may fit two forms
    return [_tidied(part) for part in schema] if isinstance(schema, list) else schema


def experiment_schema() -> dict[str, Any]:
    schema = _tidied(Experiment.model_json_schema(schema_generator=_Generator))
    for name, kind in _SHORT_FORMS.items():
        schema["$defs"][name] = {"anyOf": [schema["$defs"][name], {"type": kind}]}
    return {"$schema": _Generator.schema_dialect, **schema, "title": "metasim experiment"}


if __name__ == "__main__":
    print(json.dumps(experiment_schema(), indent=1))
