"""Who meets whom, for the deterministic engines: each kind of mixing turns a state into risks.

A risk is a chance per step, or a rate when time is continuous. Here w is a `via` weight, x_c the people of
compartment c, and m_c their mobility.
"""

from __future__ import annotations

import numpy as np

from metasim.mixing.rules import (
    AT,
    CHANNEL,
    COMMUTING,
    CONTACTS,
    DEGREE_CLASSES,
    END_VIA,
    FIRST_VIA,
    RISK,
    RIVALS,
    SOURCE,
    Links,
    Mixer,
    Rules,
)
from metasim.mixing.travel import add_incoming, outgoing
from metasim.numerics.compiler import inline, part
from metasim.numerics.elementary import chance_of, hazard
from metasim.numerics.lanes import LaneArray, Lanes, fma, full, maximum, minimum, tail, where

_NOBODY = 1e-300


@inline
def _mobility(rules: Rules, values: LaneArray, c: int, i: int) -> Lanes:
    return values[rules.mobility[c, 0] + i * rules.mobility[c, 1]]


@part
def count_present(rules: Rules, links: Links, mixer: Mixer, state: LaneArray) -> None:
    """How many of each patch travel and stay, and how many are present in it."""
    nodes, present = rules.nodes, mixer.per_person
    for i in range(nodes):
        travellers, stayers = full(state, 0.0), full(state, 0.0)
        for c in range(rules.compartments):
            if rules.kind == COMMUTING:
                mobility = _mobility(rules, mixer.values, c, i)
                travellers = fma(mobility, state[c * nodes + i], travellers)
                stayers = fma(fma(-mobility, mixer.away[i], 1.0), state[c * nodes + i], stayers)
            else:
                stayers += state[c * nodes + i]
        mixer.travellers[i], mixer.stayers[i], present[i] = travellers, stayers, stayers
    if not rules.density:
        if rules.kind == COMMUTING:
            add_incoming(links, mixer.weights, mixer.travellers, present)
        for i in range(nodes):
            present[i] = where(present[i] > _NOBODY, 1.0 / present[i], 0.0)


@inline
def _shedding(rules: Rules, values: LaneArray, state: LaneArray, channel: int, i: int) -> Lanes:
    """Σ_c w_c · x_c of one node."""
    total = full(state, 0.0)
    for k in range(rules.channels[channel, FIRST_VIA], rules.channels[channel, END_VIA]):
        weight = values[rules.via[k, 1] + i * rules.via[k, 2]]
        total = fma(weight, state[rules.via[k, 0] * rules.nodes + i], total)
    return total


@inline
def _group_hazard(shedding: Lanes, people: Lanes) -> Lanes:
    """−log (1 − w·ρ)^n, for a group of n people of whom a share ρ is infectious."""
    return people * hazard(shedding / maximum(people, _NOBODY))


@part
def _among_commuters(rules: Rules, links: Links, mixer: Mixer, state: LaneArray, channel: int) -> None:
    """Those from j who go to any other patch are alike, so two groups a patch give every term."""
    values, nodes = mixer.values, rules.nodes
    for j in range(nodes):
        travelling, staying = full(state, 0.0), full(state, 0.0)
        for k in range(rules.channels[channel, FIRST_VIA], rules.channels[channel, END_VIA]):
            c = rules.via[k, 0]
            shedding = values[rules.via[k, 1] + j * rules.via[k, 2]] * state[c * nodes + j]
            mobility = _mobility(rules, values, c, j)
            travelling = fma(mobility, shedding, travelling)
            staying = fma(fma(-mobility, mixer.away[j], 1.0), shedding, staying)
        if rules.density and not rules.continuous:
            travelling = _group_hazard(travelling, mixer.travellers[j])
            staying = _group_hazard(staying, mixer.stayers[j])
        mixer.sent[j], mixer.load[j] = travelling, staying
    add_incoming(links, mixer.weights, mixer.sent, mixer.load)


@part
def _among_contacts(rules: Rules, links: Links, mixer: Mixer, state: LaneArray, channel: int) -> None:
    """The rate is Σ_j A_ji·Σ_c w_c·ρ_cj. With A_ji of 0 or 1, the escape is Π_j (1 − Σ_c w_c·ρ_cj)^A_ji."""
    for j in range(rules.nodes):
        shedding = _shedding(rules, mixer.values, state, channel, j)
        mixer.sent[j], mixer.load[j] = shedding if rules.continuous else hazard(shedding), 0.0
    add_incoming(links, mixer.weights, mixer.sent, mixer.load)


@part
def _among_weighted_contacts(rules: Rules, links: Links, mixer: Mixer, state: LaneArray, channel: int) -> None:
    """A neighbour is in one compartment for all A_ji contacts of a step, so the chance to escape is
    Π_j (1 − Σ_c ρ_cj·(1 − (1 − w_c)^A_ji)). Here the weights come as the hazards −log(1 − w_c)."""
    risk = tail(mixer.values, rules.channels[channel, RISK])
    for i in range(rules.nodes):
        total = full(state, 0.0)
        for entry in range(links.in_start[i], links.in_start[i + 1]):
            j, passed = links.in_node[entry], full(state, 0.0)
            contacts = mixer.weights[links.in_link[entry]] if links.own_weights else full(state, links.in_weight[entry])
            for k in range(rules.channels[channel, FIRST_VIA], rules.channels[channel, END_VIA]):
                chance = chance_of(mixer.values[rules.via[k, 1] + j * rules.via[k, 2]] * contacts)
                passed = fma(chance, state[rules.via[k, 0] * rules.nodes + j], passed)
            total = _either(total, minimum(passed, 1.0))
        risk[i] = total


@part
def _among_plain_contacts(rules: Rules, links: Links, mixer: Mixer, state: LaneArray, channel: int) -> None:
    """With no weights, that product needs no logarithm. It is kept as the risk, which stays exact when tiny."""
    sent, risk, one = mixer.sent, tail(mixer.values, rules.channels[channel, RISK]), np.uint64(1)
    for j in range(rules.nodes):
        sent[j] = minimum(_shedding(rules, mixer.values, state, channel, j), 1.0)
    for i in range(rules.nodes):
        even, odd = full(state, 0.0), full(state, 0.0)
        k, end = np.uint64(links.in_start[i]), np.uint64(links.in_start[i + 1])
        while k + one < end:
            even, odd = _either(even, sent[links.in_node[k]]), _either(odd, sent[links.in_node[k + one]])
            k += one + one
        risk[i] = _either(_either(even, sent[links.in_node[k]]) if k < end else even, odd)


@inline
def _either(first: Lanes, second: Lanes) -> Lanes:
    """The chance of at least one of two independent events."""
    return fma(first, 1.0 - second, second)


@part
def _among_degree_classes(rules: Rules, links: Links, mixer: Mixer, state: LaneArray, channel: int) -> None:
    """The chance to escape is (1 − w·Θ)^k, where Θ is the chance that a link leads to a case."""
    per_link = full(state, 0.0)
    for j in range(rules.nodes):
        per_link = fma(_shedding(rules, mixer.values, state, channel, j), links.reach[1, j], per_link)
    per_link = per_link if rules.continuous else hazard(per_link)
    for i in range(rules.nodes):
        mixer.load[i] = per_link * links.reach[0, i]


@part
def expose(rules: Rules, links: Links, mixer: Mixer, state: LaneArray) -> None:
    """Put the risk of each transition by contact into `values`."""
    of_people = rules.kind in (CONTACTS, DEGREE_CLASSES)
    for channel in range(len(rules.channels)):
        if rules.kind == CONTACTS and rules.repeated_contacts:
            _among_weighted_contacts(rules, links, mixer, state, channel)
            continue
        if rules.kind == CONTACTS and links.plain and not rules.continuous:
            _among_plain_contacts(rules, links, mixer, state, channel)
            continue
        if rules.kind == COMMUTING:
            _among_commuters(rules, links, mixer, state, channel)
        elif rules.kind == CONTACTS:
            _among_contacts(rules, links, mixer, state, channel)
        elif rules.kind == DEGREE_CLASSES:
            _among_degree_classes(rules, links, mixer, state, channel)
        else:  # everyone in a patch meets there
            for i in range(rules.nodes):
                mixer.load[i] = _shedding(rules, mixer.values, state, channel, i)
        risk = tail(mixer.values, rules.channels[channel, RISK])
        for i in range(rules.nodes):
            load = mixer.load[i] if rules.density or of_people else mixer.load[i] * mixer.per_person[i]
            risk[i] = load if rules.continuous else chance_of(load)
    if rules.kind == COMMUTING:
        bring_home(rules, links, mixer)


@part
def bring_home(rules: Rules, links: Links, mixer: Mixer) -> None:
    """From the risk P_j in each place to that of the residents of i: Σ_j K(m)_ij · P_j.

    Rival contacts that leave one compartment strike in the same place. So the later one acts on who escaped
    the earlier one there, and its chance is conditional on that escape.
    """
    values, escaped, first_hit, spared = mixer.values, mixer.sent, mixer.load, mixer.spared
    last_source = -1
    for row in range(len(rules.exits)):
        c, channel = rules.exits[row, SOURCE], rules.exits[row, CHANNEL]
        if channel < 0:
            continue
        risk, exposure = tail(values, rules.channels[channel, RISK]), tail(values, rules.exits[row, AT])
        if rules.exits[row, RIVALS]:
            for j in range(rules.nodes):
                if c != last_source:
                    escaped[j], spared[j] = 1.0, 1.0
                first_hit[j] = escaped[j] * risk[j]
                escaped[j] -= first_hit[j]
            risk, last_source = first_hit, c
        for i in range(rules.nodes):
            mobility = _mobility(rules, values, c, i)
            at_home = fma(-mobility, mixer.away[i], 1.0) * risk[i]
            exposure[i] = fma(mobility, outgoing(links, mixer.weights, risk, i), at_home)
        if rules.exits[row, RIVALS]:
            for i in range(rules.nodes):
                hit = exposure[i]
                exposure[i] = minimum(hit / maximum(spared[i], _NOBODY), 1.0)
                spared[i] -= hit


@part
def diffuse(rules: Rules, links: Links, mixer: Mixer, state: LaneArray, change: LaneArray) -> None:
    """Add the moves between patches to `change`. In a discrete step, people move after they react."""
    fading = full(state, 1.0) > 0.0
    for i in range(rules.nodes):
        tested = mixer.away[i] == 0.0  # a patch with no cases says nothing of those who leave it
        for c in range(rules.compartments):
            if rules.infected[c]:
                x, dx = state[c * rules.nodes + i], change[c * rules.nodes + i]
                fading &= (dx < 0.0) | ((x == 0.0) & (dx == 0.0))
                tested |= x > 0.0
        fading &= tested
    mixer.fading[0] = where(fading, 1.0, 0.0)
    for c in range(rules.compartments):
        x, dx = tail(state, c * rules.nodes), tail(change, c * rules.nodes)
        for i in range(rules.nodes):
            there = x[i] if rules.continuous else maximum(x[i] + dx[i], 0.0)
            mixer.sent[i] = _mobility(rules, mixer.values, c, i) * there
            dx[i] = fma(-mixer.sent[i], mixer.away[i], dx[i])
        add_incoming(links, mixer.weights, mixer.sent, dx)
