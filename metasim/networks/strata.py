"""From `strata:` to each node's share in each group, and the contacts between groups."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metasim.config.strata import StrataSpec
from metasim.errors import InputError, Place, listing, suggest
from metasim.networks.contact_matrices import Published, imbalance, published, read_matrix_of, reciprocal
from metasim.networks.network import Network
from metasim.readers.headers import folded
from metasim.readers.rows import cell_text

MOST_GROUPS = 200
_ROUNDING = 1.0001e-3  # of a sum of shares, so that three times 0.333 passes
Groups = Mapping[str, str | list[str]]


@dataclass(frozen=True, eq=False)
class Strata:
    name: str
    labels: np.ndarray
    shares: np.ndarray  # [node or 1, group]; each row adds up to 1
    people: np.ndarray | None  # [node]: the total of the columns of head counts
    settings: tuple[str, ...]
    contacts: np.ndarray | None  # [setting, g, h]: the contacts a day of one person of g with h
    notes: tuple[str, ...]
    credit: str
    digest: str  # of what was read, before anything was computed


def load_strata(name: str, spec: StrataSpec, place: Place, network: Network | None, *, of_people: bool) -> Strata:
    """`of_people` says that the nodes are persons."""
    for key in ("contacts", "country") if of_people else ():
        if getattr(spec, key) is not None:
            cause = "the nodes are people here, so the network already says who meets whom"
            raise InputError(place / key, cause, f"remove `{key}`, and give only `groups`")
    notes: list[str] = []
    source = published(spec, place) if spec.country else None
    if spec.groups is None:
        assert source is not None
        labels, amounts, counted = source.labels, source.pyramid[None], False
    elif isinstance(spec.groups, str):
        labels, amounts, counted = *_by_person(spec.groups, network, of_people, place / "groups"), False
    else:
        labels = list(spec.groups)
        amounts, counted = _by_group(spec.groups, network, of_people, place / "groups")
    if source:
        matrices = _matched(source, labels, place, notes)
    else:
        at = {key: place / "contacts" / key for key in spec.matrices} if isinstance(spec.contacts, dict) else {}
        matrices = {
            key: read_matrix_of(given, labels, at.get(key, place / "contacts"), notes)
            for key, given in spec.matrices.items()
        }
    for setting in (setting for setting in spec.times if setting not in matrices):
        raise InputError(place / "times" / setting, f"there is no setting '{setting}'", suggest(setting, matrices))

    totals = amounts.sum(axis=1)
    everyone = _everyone(amounts, network, counted)
    shares = np.where(totals[:, None] > 0, amounts / np.where(totals > 0, totals, 1)[:, None], everyone)
    contacts = np.array(list(matrices.values())) if matrices else None
    read = repr([name, labels, list(matrices), spec.reciprocal, spec.country, spec.source, spec.from_ages])
    digest = hashlib.sha256(read.encode() + amounts.tobytes())
    if contacts is not None:
        digest.update(b"" if source else contacts.tobytes())
        notes += _on_reciprocity(name, imbalance(contacts.sum(axis=0), everyone), spec.reciprocal)
        contacts = reciprocal(contacts, everyone) if spec.reciprocal else contacts
    return Strata(
        name=name,
        labels=np.array(labels, dtype=object),
        shares=shares,
        people=totals if counted else None,
        settings=tuple(matrices),
        contacts=contacts,
        notes=tuple(notes),
        credit=source.credit if source else "",
        digest=digest.hexdigest(),
    )


def _everyone(amounts: np.ndarray, network: Network | None, counted: bool) -> np.ndarray:
    """Each group's share of the whole population."""
    if not counted and len(amounts) > 1 and network and network.population is not None and network.population.any():
        amounts = amounts * network.population[:, None]
    return np.asarray(amounts.sum(axis=0) / amounts.sum())


def _on_reciprocity(name: str, gap: float, mended: bool) -> list[str]:
    if gap < 0.005:
        return []
    start = f"{name}: the contacts are {100 * gap:.0f} % from reciprocal in this population"
    if mended:
        return [f"{start}, and `reciprocal: true` averages the two directions"]
    return [f"{start} (two groups' total contacts with each other differ); `reciprocal: true` averages them"]


def _matched(source: Published, labels: list[str], place: Place, notes: list[str]) -> dict[str, np.ndarray]:
    """The user's own groups stand for the published ones: by label if they have theirs, and else youngest first."""
    if len(labels) != len(source.labels):
        cause = f"there are {len(labels)} groups, and the contacts have {len(source.labels)}: {listing(source.labels)}"
        raise InputError(place / "groups", cause, "give the first age of each group, as in `from_ages: [0, 20, 65]`")
    notes.append(source.note)
    if set(labels) == set(source.labels):
        order = [source.labels.index(label) for label in labels]
        return {setting: matrix[np.ix_(order, order)] for setting, matrix in source.contacts.items()}
    pairs = (f"{own} is {ages}" for own, ages in zip(labels, source.labels, strict=True))
    notes.append(f"the groups take their ages in the order written: {listing(pairs)}")
    return source.contacts


def _column(wanted: str, network: Network | None) -> np.ndarray | None:
    if network is None:
        return None
    return network.columns.get(wanted, network.columns.get(folded(wanted)))


def _known_column(wanted: str, network: Network | None, place: Place) -> np.ndarray:
    if (column := _column(wanted, network)) is not None:
        return column
    if network is None:
        cause = f"'{wanted}' is no share, and there is no network whose column it could be"
        raise InputError(place, cause, "give shares that add up to 1, as in {young: 0.3, old: 0.7}")
    fix = suggest(wanted, network.columns) if network.columns else "add it in a node table, under `nodes:`"
    raise InputError(place, f"the nodes have no column '{wanted}'", fix)


def _by_person(wanted: str, network: Network | None, of_people: bool, place: Place) -> tuple[list[str], np.ndarray]:
    if not of_people or network is None:
        cause = "one column gives each person's group, and the nodes here are not people"
        raise InputError(place, cause, "give each group its column of head counts or its share: {young: Y, old: O}")
    cells = [str(cell_text(value)) for value in _known_column(wanted, network, place).tolist()]
    if blank := [label for label, cell in zip(network.labels, cells, strict=True) if not cell]:
        raise InputError(place, f"'{wanted}' is blank for {listing(blank, 5)}", "give every person a group")
    labels = sorted(set(cells), key=_naturally)
    if len(labels) > MOST_GROUPS:
        cause = f"'{wanted}' has {len(labels):,} different values, and the limit is {MOST_GROUPS} groups"
        raise InputError(place, cause, "name a column of groups, such as age bands")
    position = {label: index for index, label in enumerate(labels)}
    return labels, np.eye(len(labels))[[position[cell] for cell in cells]]


def _naturally(label: str) -> list[str]:
    """So that 5-9 comes before 10-14."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split("([0-9]+)", label)] + [label]


def _share(text: str | list[str]) -> float | None:
    plain = isinstance(text, str) and re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text)
    return float(str(text)) if plain else None


def _by_group(groups: Groups, network: Network | None, of_people: bool, place: Place) -> tuple[np.ndarray, bool]:
    """Head counts or shares, as [node or 1, group], and whether they are head counts."""
    if len(groups) > MOST_GROUPS:
        raise InputError(place, f"{len(groups):,} groups are past the limit of {MOST_GROUPS}", "merge some")
    numbers = [share for given in groups.values() if (share := _share(given)) is not None]
    if len(numbers) == len(groups) and any(_column(str(given), network) is None for given in groups.values()):
        if min(numbers) < 0 or abs(math.fsum(numbers) - 1) > _ROUNDING:
            fault = "include a negative one" if min(numbers) < 0 else f"add up to {math.fsum(numbers):,.10g}"
            raise InputError(place, f"the groups' shares {fault}", "give shares of the population that add up to 1")
        return np.array([numbers]), False
    if of_people:
        cause = "the nodes are people here, so they have no head counts"
        raise InputError(place, cause, "name the column that holds each person's group (`groups: age`), or give shares")
    amounts = np.column_stack([_counts(given, network, place / label) for label, given in groups.items()])
    assert network is not None
    totals, people = amounts.sum(axis=1), network.population
    if not totals.any():
        raise InputError(place, "the groups hold nobody", "check their columns")
    lived_in = totals > 0 if people is None else (totals > 0) | (people > 0)
    if (np.abs(totals[lived_in] - 1) <= _ROUNDING).all():
        return amounts, False
    if people is not None:
        rounding = np.minimum(len(groups) / 2, _ROUNDING * people) + 1e-9 * people
        if len(off := np.flatnonzero(np.abs(totals - people) > rounding)):
            cause = f"the groups of '{network.labels[off[0]]}' add up to {totals[off[0]]:,.10g}, and its population is "
            cause += f"{people[off[0]]:,.10g}" + f" ({len(off):,} nodes differ)" * (len(off) > 1)
            raise InputError(place, cause, "put everyone in exactly one group, or mend the population")
    return amounts, True


def _counts(given: str | list[str], network: Network | None, place: Place) -> np.ndarray:
    columns = []
    for wanted in [given] if isinstance(given, str) else given:
        if _share(wanted) is not None and _column(wanted, network) is None:
            raise InputError(place, "the groups mix shares with columns", "give every group a share, or a column")
        column = _known_column(wanted, network, place)
        assert network is not None
        if column.dtype.kind != "f":
            fix = "name a column of head counts; if it is one, mend its cells, or settle 1.234 with `decimal:`"
            raise InputError(place, f"the column '{wanted}' holds text", fix)
        for node in np.flatnonzero(~(column >= 0))[:1]:
            cause = f"'{wanted}' is {'negative' if column[node] < 0 else 'blank'} for '{network.labels[node]}'"
            raise InputError(place, cause, "give a head count, 0 if there is nobody")
        columns.append(column)
    if not columns:
        raise InputError(place, "the group has no column", "name one")
    return np.asarray(np.sum(columns, axis=0))
