"""What can still happen in a realization: who can ever meet whom, and where the disease has yet to arrive.

Every answer errs to one side only: something may be called possible that is not, never the reverse.
"""

from __future__ import annotations

from typing import Any

from metasim.engines.montecarlo.run import Run
from metasim.measures.recorder import people_in
from metasim.mixing.rules import value_of
from metasim.numerics.compiler import inline, part, signed

_SOURCES, _CARRIERS = 0, 1  # the rows of the marks


@inline
def count_in(run: Run, c: int, i: int) -> float:
    return people_in(run.population, c, i)[0]


@part
def residents(run: Run, i: int) -> float:
    total = 0.0
    for c in range(run.shape.compartments):
        total += count_in(run, c, i)
    return total


@part
def _lasting_weight(run: Run, k: int, quiet: bool) -> float:
    """A link that is cut may open again until the schedule is quiet, and one that is shunned at any time."""
    travel = run.travel
    if not travel.links.own_weights:
        return travel.links.out_weight[k]
    weight = travel.given[k, 0]
    for cut in range(len(travel.cuts)):
        weight *= travel.surviving[cut, 0] if quiet and travel.cut_by[k] >> cut & 1 else 1.0
    return weight


@inline
def _travels(run: Run, c: int, i: int, fixed: bool) -> bool:
    return not fixed or value_of(run.program.values, run.rules.mobility[c], i) > 0.0


@part
def _mark(run: Run, side: int, c: int) -> None:
    for i in range(run.shape.nodes):
        run.search.marks[side, i] = count_in(run, c, i) > 0.0


@part
def _roam(run: Run, side: int, c: int, quiet: bool) -> None:
    """Widen some marks from where people of compartment c live to all the places where they can be met."""
    shape, links, marks, waiting, count = run.shape, run.travel.links, run.search.marks[side], run.search.waiting, 0
    for i in range(shape.nodes):
        waiting[count] = i
        count += marks[i]
        marks[i] *= not shape.persons
    while count:
        count -= 1
        i = waiting[count]
        if links.out_start[i] < links.out_start[i + 1] and (shape.persons or _travels(run, c, i, quiet)):
            for k in range(links.out_start[i], links.out_start[i + 1]):
                j = links.out_node[k]
                if not marks[j] and _lasting_weight(run, k, quiet) > 0.0:
                    marks[j], waiting[count] = 1, j
                    count += shape.migrates


@inline
def _keep_positive(run: Run, side: int, value: Any) -> bool:
    """Unmark the nodes in which a value is 0, and say whether any are left."""
    found, marks = False, run.search.marks[side]
    for i in range(run.shape.nodes):
        marks[i] &= value_of(run.program.values, value, i) > 0.0
        found |= marks[i] > 0
    return found


@part
def is_frozen(run: Run, quiet: bool, by_node: bool) -> bool:
    """Whether no transition can ever happen again. The last two steps must have had none.

    With `quiet`, the values of the last step hold for ever. Without `by_node`, only the totals are looked at.
    """
    rules, shape, values, marks = run.rules, run.shape, run.program.values, run.search.marks
    for row in range(len(rules.exits)):
        own = rules.exits[row]
        may_rise = own.varies > 0 and not quiet
        if run.totals[own.source, 0] == 0:
            continue
        if by_node:
            _mark(run, _SOURCES, own.source)
            if shape.migrates or (shape.commutes and own.contact >= 0):
                _roam(run, _SOURCES, own.source, quiet)
        if own.contact < 0:
            if may_rise or (
                _keep_positive(run, _SOURCES, own) if by_node else own.stride > 0 or values[own.at, 0] > 0.0
            ):
                return False
            continue
        for k in range(rules.contacts[own.contact].first_via, rules.contacts[own.contact].end_via):
            via = rules.via[k]
            if run.totals[via.compartment, 0] == 0 or not (may_rise or via.stride > 0 or values[via.at, 0] > 0.0):
                continue
            if not by_node:
                return False
            _mark(run, _CARRIERS, via.compartment)
            if shape.migrates:  # a migrant's weight is that of where they are, anyone else's that of home
                _roam(run, _CARRIERS, via.compartment, quiet)
            if not may_rise:
                _keep_positive(run, _CARRIERS, via)
            if not shape.migrates:
                _roam(run, _CARRIERS, via.compartment, quiet)
            for i in range(shape.nodes):
                for j in range(i % shape.places, shape.nodes * marks[_SOURCES, i], shape.places):
                    if marks[_CARRIERS, j]:
                        return False
    return True


@part
def _any_travel(run: Run, i: int, infected: bool) -> bool:
    found = False
    for c in range(run.shape.compartments):
        found |= run.shape.infected[c] == infected and _travels(run, c, i, run.ending.stateless)
    return found


@part
def _is_open(run: Run, i: int) -> bool:
    """Whether a node has anyone who is infected or can ever be."""
    found = False
    for c in range(run.shape.compartments):
        found |= run.rules.open_to_infection[c] and count_in(run, c, i) > 0.0
    return found


@part
def _spread(run: Run) -> None:
    """Widen the sources' marks from the nodes with cases to all that can get some. The carriers' marks become the
    places that cases visit."""
    shape, links, waiting, count = run.shape, run.travel.links, run.search.waiting, 0
    reached, visited = run.search.marks[_SOURCES], run.search.marks[_CARRIERS]
    for i in range(shape.nodes):
        waiting[count], visited[i] = i, 0
        count += reached[i]
    while count:
        count -= 1
        i = waiting[count]
        first, end = signed(links.out_start[i]), signed(links.out_start[i + 1])
        if first < end and not shape.persons and not _any_travel(run, i, True):
            end = first
        for k in range(first - 1, end):  # home, and then the ends of its links
            place = i if k < first else signed(links.out_node[k])
            if visited[place] or (k >= first and _lasting_weight(run, k, True) == 0.0):
                continue
            for node in range(place % shape.places, shape.nodes, shape.places):  # every group there
                count = _visit(run, node, count)


@part
def _visit(run: Run, node: int, count: int) -> int:
    """Append those whom cases can meet there to the first `count` that wait, and return how many do then."""
    links, waiting, reached = run.travel.links, run.search.waiting, run.search.marks[_SOURCES]
    run.search.marks[_CARRIERS, node] = 1
    if not reached[node] and (run.shape.migrates or _is_open(run, node)):
        reached[node], waiting[count] = 1, node
        count += 1
    if run.shape.commutes:
        for entry in range(links.in_start[node], links.in_start[node + 1]):
            j = signed(links.in_node[entry])
            comes = not reached[j] and _lasting_weight(run, signed(links.in_link[entry]), True) > 0.0
            if comes and _any_travel(run, j, False) and _is_open(run, j):
                reached[j], waiting[count] = 1, j
                count += 1
    return count


@part
def _met(run: Run, i: int) -> float:
    """At most how many people of the marked nodes a case meets in one step in node i."""
    links, marks, total = run.travel.links, run.search.marks[_SOURCES], 0.0
    if run.shape.persons:
        for k in range(signed(links.out_start[i]), signed(links.out_start[i + 1])):
            total += _lasting_weight(run, k, True) if marks[i] and marks[links.out_node[k]] else 0.0
        return total
    if run.shape.groups > 1 or len(run.rules.scalings):  # no bound is known, so every group must be tried
        return 1e300 * marks[i]
    if not run.rules.density:
        return float(marks[i])
    if run.shape.commutes:
        for entry in range(links.in_start[i], links.in_start[i + 1]):
            j, mobility = signed(links.in_node[entry]), 0.0
            if marks[j]:
                for c in range(run.shape.compartments):
                    mobility = max(mobility, value_of(run.program.values, run.rules.mobility[c], j))
                total += mobility * _lasting_weight(run, signed(links.in_link[entry]), True) * residents(run, j)
    return total + marks[i] * residents(run, i)


@part
def has_reached_all(run: Run, contagion: float) -> bool:
    """Whether each strain has been tried wherever it could start an outbreak of its own.

    The nodes that it can reach and has not been tried in are harmless if no case among them makes as many as one
    more among them. `contagion` bounds a case's infections for each person met.
    """
    shape, marks = run.shape, run.search.marks[_SOURCES]
    for strain in range(shape.strains):
        for i in range(shape.nodes):
            marks[i] = run.rules.imported[strain] and _is_open(run, i)
            for c in range(shape.compartments):
                marks[i] |= shape.strain[c] == strain and count_in(run, c, i) > 0.0
        _spread(run)
        for i in range(shape.nodes):
            marks[i] &= run.windows.tried[strain, i] < 1.0 and residents(run, i) > 0.0
        for i in range(shape.nodes):
            if contagion * _met(run, i) >= 1.0:
                return False
    return True
