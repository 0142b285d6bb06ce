"""The schema of `network:`, and of the data files that it names."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr, model_validator
from pydantic.json_schema import SkipJsonSchema

from metasim import limits
from metasim.config.fields import Count, Mistake, Number, OneOrMore, Section, Text
from metasim.config.in_memory import as_file, is_array, is_table
from metasim.errors import listing

Positive = Annotated[Number, Field(gt=0)]
Columns = Mapping[str, str | list[str] | None]
ColumnNames = dict[Text, Text | Annotated[list[Text], Field(min_length=1)] | None]


class Format(Section):
    """How to read a file. Each key is worked out from the file unless it is given."""

    encoding: Text | None = None
    delimiter: Text | None = None
    """One character, or `tab`, or `space` for any run of blanks."""
    decimal: Literal[".", ",", "point", "comma"] | None = None
    """The decimal mark. The other one then separates thousands."""
    header: bool | None = None
    skip_rows: Annotated[Count, Field(ge=0)] = 0
    sheet: Text | None = None
    member: Text | None = None
    """The file to read inside a zip or tar archive, or the array inside an .npz."""
    comments: bool = True
    """Whether a line that starts with #, % or // is a comment."""
    where: Text | None = None
    """Keep the rows that pass this test, such as `distance <= 4`. A column goes by its header, or as `column4`."""
    suppressed: Annotated[Number, Field(ge=0)] | None = None
    """The value of cells such as `<5`, `*` or `X`."""


def _with_content(data: Any, validate: Any) -> Any:
    if isinstance(data, str | PurePath) or is_table(data) or is_array(data):
        data = {"file": data}
    if not isinstance(data, Mapping) or not (is_table(data.get("file")) or is_array(data.get("file"))):
        return validate(data)
    keys, content = as_file(data["file"])
    file = validate({**data, **keys})
    file._content = content
    return file


class DataFile(Format):
    """A path, or a path with its own format. From Python, also a DataFrame or an array."""

    file: Text
    dataset: Text | None = None
    """The data set that the file belongs to."""
    columns: ColumnNames = Field(default_factory=dict)
    """As the shared `columns`, for this file alone."""
    _content: bytes | None = PrivateAttr(None)

    @model_validator(mode="wrap")
    @classmethod
    def _from_path(cls, data: Any, validate: Any) -> Any:
        return _with_content(data, validate)

    @property
    def content(self) -> bytes | None:
        """Of what was given from Python."""
        return self._content


class Population(Section):
    """People by a rule, for a network that has no count of them. A number means that many in each patch."""

    rule: Literal["equal", "uniform", "degree", "outflow"] = "equal"
    exponent: Number = 1.0
    """For `degree`: people in proportion to degree ** exponent."""
    mean: Positive | None = None
    total: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping | list | cls) else {"mean": data}

    @model_validator(mode="after")
    def _consistent(self) -> Population:
        if self.mean and self.total:
            raise Mistake("both `mean` and `total` are given", "keep one of the two")
        if "exponent" in self.model_fields_set and self.rule != "degree":
            raise Mistake("only the rule `degree` has an exponent", "add `rule: degree`", "exponent")
        return self


class SnapshotsSpec(Section):
    """How the network changes with time. One snapshot lasts one step, or one day."""

    seconds: Positive | None = None
    """Cut a contact list into windows of this length, counted from its first contact."""
    column: Text | None = None
    """The column of an edge list that holds each link's date or step."""
    then: Literal["repeat", "hold"] | None = None
    """What follows the last snapshot. Without it, a run may not outlast them."""
    dates: Literal["day_first", "month_first"] | None = None
    gaps: Literal["error", "empty"] = "error"
    """`empty`: a day that an edge list skips has no links."""

    @model_validator(mode="after")
    def _consistent(self) -> SnapshotsSpec:
        for key in sorted(self.model_fields_set & {"column", "dates", "gaps"}) if self.seconds else ():
            raise Mistake(f"`{key}` is for an edge list, and `seconds` for a contact list", "remove one", key)
        return self


_FILES = {*Format.model_fields, "nodes", "columns", "unknown_nodes", "directed", "min_duration", "resolution"}
_FILES |= {"leading_zeros", "stayers"}
_KEYS = {
    "dataset": {"min_duration", "nodes", "columns", "stayers", "snapshots"},
    "edges": _FILES | {"snapshots"},
    "matrix": _FILES | {"labels", "blanks"},
    "contacts": _FILES - {"directed", "stayers"} | {"snapshots"},
    "graph": {"nodes", "columns", "unknown_nodes", "directed", "leading_zeros", "stayers"},
    "erdos_renyi": {"nodes", "mean_degree", "seed"},
    "scale_free": {"nodes", "mean_degree", "exponent", "min_degree", "max_degree", "seed"},
    "gomez_gardenes_moreno": {"nodes", "mean_degree", "alpha", "seed"},
    "square_lattice": {"side", "periodic", "seed"},
}
_ANYWHERE = {"population", "keep", "self_loops", "boundaries"}
_SOURCES = ("dataset", "edges", "matrix", "contacts", "graph", "generator")


class NetworkSpec(Format):
    """A data set's name, or one source with its options."""

    dataset: Text | None = None
    edges: DataFile | None = None
    """A list of links: origin, destination and perhaps weight. Or a GraphML, GML or Pajek file."""
    matrix: DataFile | None = None
    """Rows are origins."""
    contacts: DataFile | None = None
    """A timed contact list: time, person, person."""
    graph: Annotated[DataFile | SkipJsonSchema[Any], Field(union_mode="left_to_right")] = None
    """A GraphML, GML or Pajek file. From Python, a networkx graph."""
    generator: Literal["erdos_renyi", "scale_free", "gomez_gardenes_moreno", "square_lattice"] | None = None

    nodes: Count | OneOrMore[DataFile] | None = None
    """One or more node tables; for a generator, how many nodes."""
    columns: ColumnNames = Field(default_factory=dict)
    """Which column, by name or number from 1, is origin, destination, weight, time, id, key or population.
    Of several columns, ids are joined and numbers are added."""
    directed: bool | None = None
    labels: Literal["rows", "columns", "position"] | None = None
    """For a matrix: the axis whose labels serve both, or `position` to follow the node table's order."""
    blanks: Literal["error", "zero"] = "error"
    """For a matrix: what a blank cell is."""
    unknown_nodes: Literal["error", "drop"] = "error"
    leading_zeros: Literal["keep", "ignore"] = "keep"
    """Whether `01001` and `1001` are two labels, or one."""
    self_loops: Literal["keep", "drop"] = "keep"
    stayers: Literal["listed", "rest"] = "listed"
    """`rest`: the weights are head counts, and whoever is not listed stays at home."""
    keep: Literal["all", "linked", "largest_component"] = "all"
    min_duration: Annotated[Number, Field(ge=0)] | None = None
    """Keep the pairs with more than this many seconds in all."""
    resolution: Positive | None = None
    """The seconds that one line of a contact list (20), or one unit of weight (1), stands for."""
    population: Population | None = None
    snapshots: SnapshotsSpec | None = None
    boundaries: DataFile | None = None
    """The nodes' shapes, for maps: a GeoJSON file with their labels in a property."""

    mean_degree: Annotated[Number, Field(ge=0)] | None = None
    exponent: Annotated[Number, Field(gt=1)] | None = None
    min_degree: Annotated[Count, Field(ge=1)] = 2
    max_degree: Annotated[Count, Field(ge=1)] | None = None
    alpha: Annotated[Number, Field(ge=0, le=1)] | None = None
    side: Annotated[Count, Field(ge=1, le=int(limits.NODES**0.5))] | None = None
    periodic: bool = False
    seed: Annotated[Count, Field(ge=0)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        if isinstance(data, str):
            return {"dataset": data}
        if is_table(data) or is_array(data):
            return {"edges" if is_table(data) else "matrix": data}
        if isinstance(data, Mapping) and is_table(data.get("nodes")):
            return {**data, "nodes": [data["nodes"]]}
        if isinstance(data, Mapping) and any(is_array(data.get(key)) for key in ("edges", "contacts")):
            raise Mistake("an array is read as a matrix", "give it under `matrix`, or give the links as a DataFrame")
        return {"graph": data} if hasattr(data, "adj") else data

    @model_validator(mode="after")
    def _one_source(self) -> NetworkSpec:
        given = [key for key in _SOURCES if getattr(self, key) is not None]
        if len(given) != 1:
            cause = f"it names {listing(given)} at once" if given else "it names no source"
            raise Mistake(f"the network is unclear: {cause}", f"give exactly one of: {listing(_SOURCES)}")
        source = self.generator or given[0]
        for key in sorted(self.model_fields_set - _KEYS[source] - _ANYWHERE - {given[0]}):
            raise Mistake(f"`{key}` does not apply to `{source}`", "remove it", key)
        if self.snapshots and self.contacts and not self.snapshots.seconds:
            raise Mistake("a contact list is cut into windows", "write `snapshots: {seconds: 3600}`", "snapshots")
        if self.snapshots and self.edges and not self.snapshots.column:
            fix = "write `snapshots: {column: COLUMN}`; a list with times in seconds goes under `contacts:`"
            raise Mistake("an edge list needs the column of its dates or steps", fix, "snapshots")
        if self.dataset and self.columns and not self.nodes:
            raise Mistake("`columns` does not apply to `dataset`", "remove it, or add `nodes:` of your own", "columns")
        if self.nodes is not None and isinstance(self.nodes, int) != bool(self.generator):
            wanted = "a whole number" if self.generator else "the path of a node table"
            raise Mistake("`nodes` is of the wrong kind", f"give {wanted}", "nodes")
        return self
