"""Contacts between groups: the user's matrices, and those of the data set `age_contacts`."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metasim.config.network import DataFile, Format
from metasim.config.strata import StrataSpec
from metasim.errors import InputError, Place, listing, suggest
from metasim.networks.labels import near_misses
from metasim.networks.matrices import read_square
from metasim.readers.datasets import find_dataset
from metasim.readers.files import Source
from metasim.readers.headers import folded

_SETTINGS = ("home", "school", "work", "community")
_FIRST_AGES = {"prem_2021": range(0, 80, 5), "mistry_2021": range(85)}
_AUTHORS = {"prem_2021": "Prem et al. 2021", "mistry_2021": "Mistry et al. 2021"}


@dataclass(frozen=True, eq=False)
class Published:
    labels: list[str]
    pyramid: np.ndarray  # people in each group
    contacts: dict[str, np.ndarray]  # by setting
    credit: str
    note: str


def read_matrix_of(
    given: list[list[float]] | DataFile, groups: Sequence[str], place: Place, notes: list[str]
) -> np.ndarray:
    """One of the user's matrices, in the groups' order."""
    size = len(groups)
    if isinstance(given, DataFile):
        source = Source.named(given, Format(), place, notes)
        try:
            sparse, labels = read_square(source, None, blank_is_zero=False)
        except InputError as error:  # `labels` and `blanks` are keys of a network only
            raise InputError(error.place, error.cause, re.sub(r", or .*`(labels|blanks):.*", "", error.fix)) from None
        matrix = sparse.toarray() if sparse.shape[0] == size else None
        if labels is not None:
            order = _order(labels, groups, source)
            return sparse.toarray()[np.ix_(order, order)]
        source.note(f"the matrix has no labels, so it follows the groups' order: {listing(groups)}")
    else:
        matrix = np.array(given, float) if [len(row) for row in given] == [size] * size else None
    if matrix is None:
        fix = f"give a row and a column for each of {listing(groups)}"
        raise InputError(place, f"the matrix is not {size} × {size}, and there are {size} groups", fix)
    for row, column in np.argwhere(matrix < 0)[:1]:
        cause = f"the contacts of {groups[row]} with {groups[column]} are negative: {matrix[row, column]:g}"
        raise InputError(place, cause, "give 0 or more")
    return matrix


def _order(labels: list[str], groups: Sequence[str], source: Source) -> list[int]:
    lacking, extra = [g for g in groups if g not in labels], [label for label in labels if label not in groups]
    if lacking or extra:
        faults = [f"it lacks {listing(lacking)}"] * bool(lacking) + [f"it has {listing(extra)}"] * bool(extra)
        cause = f"its labels differ from the groups: {', and '.join(faults)}{near_misses(lacking, extra)}"
        raise InputError(source.path, cause, f"label its rows and columns {listing(groups, 30)}")
    return [labels.index(group) for group in groups]


def published(spec: StrataSpec, place: Place) -> Published:
    """A country's pyramid and contacts, in the source's own groups or in those of `from_ages`."""
    dataset = find_dataset("age_contacts", place)
    countries = {folded(name.split("/")[0]): name.split("/")[0] for name in dataset.names}
    if (country := countries.get(folded(str(spec.country)))) is None:
        fix = suggest(str(spec.country), [own.replace("_", " ") for own in countries.values()])
        raise InputError(place / "country", f"age_contacts has no country '{spec.country}'", fix)
    files = [f"{country}/contact_matrices/{spec.source}/contacts_matrix_{setting}.csv" for setting in _SETTINGS]
    if files[0] not in dataset.names:
        raise InputError(place / "source", f"{spec.source} has no contacts for {spec.country}", "use prem_2021")
    own = list(_FIRST_AGES[spec.source])
    ages = spec.from_ages or own
    for age in (age for age in ages if age not in own):
        cause = f"no group of {spec.source} starts at {age}"
        raise InputError(place / "from_ages", cause, f"use ages among {own[0]}, {own[1]}, {own[2]} ... {own[-1]}")
    by_year = f"{country}/demographic/age_distribution.csv"
    folder = dataset.fetch(place, [by_year, *files])
    people = np.add.reduceat(np.loadtxt(folder / by_year, delimiter=",", skiprows=1, usecols=1), own)
    starts = [own.index(age) for age in ages]
    contacts = {
        setting: regrouped(np.loadtxt(folder / file, delimiter=","), people, starts)
        for setting, file in zip(_SETTINGS, files, strict=True)
    }
    labels = [f"{a}-{b - 1}" if b > a + 1 else str(a) for a, b in itertools.pairwise(ages)] + [f"{ages[-1]}+"]
    credit = f"Contacts by age from {_AUTHORS[spec.source]}, via epydemix-data ({dataset.licence})"
    note = f"{country.replace('_', ' ')}'s {dataset.modelled} ({_AUTHORS[spec.source]})"
    return Published(labels, np.add.reduceat(people, starts), contacts, credit, note)


def regrouped(contacts: np.ndarray, people: np.ndarray, starts: Sequence[int]) -> np.ndarray:
    """Columns are added, and rows are averaged by population."""
    totals = np.add.reduceat(np.add.reduceat(people[:, None] * contacts, starts, axis=0), starts, axis=1)
    return np.asarray(totals / np.add.reduceat(people, starts)[:, None])


def reciprocal(contacts: np.ndarray, people: np.ndarray) -> np.ndarray:
    """C'_gh = (N_g·C_gh + N_h·C_hg) / 2N_g, for [..., g, h]. Contacts with an empty group stay as they are."""
    totals, both = people[:, None] * contacts, np.outer(people, people) > 0
    return np.where(both, (totals + totals.swapaxes(-1, -2)) / np.where(both, 2 * people[:, None], 1), contacts)


def imbalance(contacts: np.ndarray, people: np.ndarray) -> float:
    """Σ |N_g·C_gh − N_h·C_hg| over Σ (N_g·C_gh + N_h·C_hg)."""
    totals = people[:, None] * contacts * (people > 0)
    return float(np.abs(totals - totals.T).sum() / (2 * totals.sum())) if totals.any() else 0.0
