"""The arrays through which a model and a network reach the kernels.

A state holds people as [compartment · nodes + node]. Every number that a model's expressions give lives in
one array, `values`, and is found by a pair (at, stride): node i's is values[at + i · stride].
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from metasim.numerics.lanes import LaneArray

WELL_MIXED, CONTACTS, DEGREE_CLASSES, COMMUTING, DIFFUSION = range(5)

# `values` starts with the time, then each compartment's share now, and one step before.
TIME, SHARES = 0, 1

# The columns of `Rules.exits`. AT and STRIDE give the chance (or rate) of leaving.
SOURCE, TRANSITION, AT, STRIDE, CHANNEL, FIRST_BRANCH, END_BRANCH, VARIES, RIVALS, FIRST_TERM = range(10)
# The columns of `Rules.channels`: its rows of `via`, and where in `values` each place's risk goes.
FIRST_VIA, END_VIA, RISK = range(3)

# The columns of a job's `traits`.
ENDEMIC = 0  # whether the disease can last for ever
CHURNS = 1  # whether people go on changing compartment with no disease
RETURNS = 2  # whether everyone is sure to return to the first compartment, so that leaps are safe
INERT = 3  # whether nothing happens without cases
QUIET_AFTER = 4  # the step from which no expression changes with time
WAVES_AFTER = 5  # and from which only sines and cosines do, where they move nobody without cases
PERIOD = 6  # the longest of theirs
CONTAGION = 7  # Monte Carlo: at most how many infections a case causes for each person whom it meets in a step
ILLNESS = 8  # and at most how many steps it lasts on average
TRAIT_COUNT = 9

# The sections of a program. FIXED runs once a job, RATES at every step, and POSITIONS when the ODE sets its
# switches. The others each give the value of that name in the schedule.
FIXED, POSITIONS, RATES, NEXT_TIME, CROSSED, MAY_CROSS, RETREAT, TOO_LONG, MAY_JUMP, SECTIONS = range(10)


class Rules(NamedTuple):
    kind: int
    continuous: bool
    density: bool
    nodes: int
    compartments: int
    transitions: int
    infected: np.ndarray  # whether each compartment is
    strains: int
    strain: np.ndarray  # of each compartment, or −1
    imported: np.ndarray  # whether each strain can come from outside
    open_to_infection: np.ndarray  # whether each compartment's people are infected, or can ever be
    exits: np.ndarray  # one row for each transition and source; by source, then in the model's order
    branches: np.ndarray  # target, at, stride of its share, whether it is the first term of the target's change
    channels: np.ndarray  # one row for each transition by contact
    via: np.ndarray  # compartment, at, stride of its weight
    mobility: np.ndarray  # at, stride for each compartment
    changing: np.ndarray  # whether any transition leaves or enters each compartment
    influential: np.ndarray  # whether each compartment's people, node by node, bear on any change
    repeated_contacts: bool  # whether a link may count as more or less than one contact in a discrete step
    fixed_presence: bool  # whether the people present in each patch never change


class Program(NamedTuple):
    """The expressions that depend on node, time or state."""

    code: np.ndarray  # operation, at, count, and (at, stride) of three arguments
    sections: np.ndarray  # first and end row; at and count of the value that it gives
    checks: np.ndarray  # at, count, largest allowed; of the dynamic values
    constants_at: int
    dynamic: bool  # whether anything depends on time or state


class Links(NamedTuple):
    """CSR by origin and by destination. Between patches the weights are the shares R_ij, without R_ii."""

    out_start: np.ndarray
    out_node: np.ndarray
    out_weight: np.ndarray
    in_start: np.ndarray
    in_node: np.ndarray
    in_weight: np.ndarray
    in_link: np.ndarray  # each entry's position in the arrays by origin
    plain: bool  # whether every weight is 1
    own_weights: bool  # whether each job has its own, in `Mixer.weights`
    cut_by: np.ndarray  # for each link, a bit for each travel cut that reaches it
    cuts: np.ndarray  # where in `values` each cut's surviving share is
    avoidance: tuple[int, int]  # at, stride of its strength; at < 0 for none
    people: np.ndarray  # in each node at the start
    reach: np.ndarray  # degree classes: k, then k / Σ k·N_k


class Mixer(NamedTuple):
    """Work space for the mixing. All but the first five have an entry for each node."""

    values: LaneArray
    given: LaneArray  # each link's weight in this job's realization
    weights: LaneArray  # and after travel cuts and avoidance
    surviving: LaneArray  # each travel cut's share when `weights` was last worked out
    fading: LaneArray  # diffusion: 1 if the cases would fall in every patch with nobody moving
    away: LaneArray  # Σ_j≠i R_ij
    travellers: LaneArray
    stayers: LaneArray
    per_person: LaneArray  # 1 / people present
    sent: LaneArray
    load: LaneArray
    zeros: LaneArray
    spared: LaneArray  # the residents' chance to have escaped the competing contacts so far


class Jobs(NamedTuple):
    """A row for each job, that is, each point and realization. A single row serves them all."""

    constants: np.ndarray  # its numbers in `values`; always a row each
    traits: np.ndarray
    starts: np.ndarray  # its state at time 0
    weights: np.ndarray  # of its links


class Record(NamedTuple):
    """What each job leaves, in people. An array with no rows is not wanted."""

    final: np.ndarray  # [job, compartment then transition]; a transition's is its flow so far
    settled: np.ndarray  # [job]
    duration: np.ndarray  # [job]
    infected: np.ndarray  # [job], at the last step
    underflow: np.ndarray  # [job]: whether a wave grew from cases too few for a float
    peak: np.ndarray  # [job, compartment then sum]
    peak_time: np.ndarray
    trajectory: np.ndarray  # [job, time, compartment then transition]
    by_node: np.ndarray  # [job, compartment · node]
    flow_by_node: np.ndarray  # [job, transition · node]
    arrival: np.ndarray  # [job, node]
    sums: np.ndarray  # [sum, compartment]: whether it counts in a sum whose peak is wanted
    fault: np.ndarray  # the job, check, time and value at which a run had to stop
