"""What every dynamic engine notes down as it goes. The deterministic ones record a row in each lane, and Monte Carlo
one in a single lane."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from metasim.mixing.rules import Shape, cases_in_all
from metasim.numerics.compiler import inline, method, part, signed
from metasim.numerics.lanes import LaneArray, Lanes, Mask, full, holds, some, where, width
from metasim.numerics.structs import Struct, field_names

OK, OUT_OF_RANGE, STIFF, REFUSED, UNBOUNDED, FORGETFUL = range(6)  # a row's status
BY_NODE_IN_TIME = frozenset({"people_by_bin", "flows_by_bin", "states"})


class Record(Struct):
    """What each row leaves, in people. An array with no rows is not wanted."""

    final: np.ndarray  # [row, total]
    settled: np.ndarray
    duration: np.ndarray
    infected: np.ndarray  # at the last step
    underflow: np.ndarray  # whether a wave grew from cases too few for a float
    status: np.ndarray
    fault: np.ndarray  # which of `System.checked` left its range
    faulty_value: np.ndarray
    peak: np.ndarray  # [row, compartment then sum]
    peak_time: np.ndarray
    trajectory: np.ndarray  # [row, time, total]
    by_node: np.ndarray  # [row, compartment · node]
    flow_by_node: np.ndarray  # [row, transition · node]
    arrival: np.ndarray  # [row, place]; −1 if none
    people_by_bin: np.ndarray  # [row, time, compartment · bin]
    flows_by_bin: np.ndarray  # [row, time, transition · bin], so far
    states: np.ndarray  # [row, time, compartment · node]
    first_cases: np.ndarray  # [row, bin]

    def take(self, rows: np.ndarray) -> Record:
        return Record(*(array[rows] if len(array) else array for array in self._arrays()))

    def put(self, rows: np.ndarray, part: Record) -> None:
        for whole, own in zip(self._arrays(), part._arrays(), strict=True):
            whole[rows[: len(own)]] = own

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, name) for name in field_names(Record)]


def make_record(shape: Shape, wanted: Collection[str], sums: int, bins: int, rows: int, times: int) -> Record:
    def optional(name: str, *further: int) -> np.ndarray:
        return np.zeros((rows * (name in wanted), *further))

    return Record(
        final=np.zeros((rows, shape.totals)),
        settled=np.zeros(rows),
        duration=np.zeros(rows),
        infected=np.zeros(rows),
        underflow=np.zeros(rows),
        status=np.zeros(rows, np.int8),
        fault=np.zeros(rows, np.int64),
        faulty_value=np.zeros(rows),
        peak=optional("peak", shape.compartments + sums),
        peak_time=optional("peak", shape.compartments + sums),
        trajectory=optional("trajectory", times, shape.totals),
        by_node=optional("by_node", shape.compartments * shape.nodes),
        flow_by_node=optional("flow_by_node", shape.transitions * shape.nodes),
        arrival=optional("arrival", shape.places),
        people_by_bin=optional("people_by_bin", times, shape.compartments * bins),
        flows_by_bin=optional("flows_by_bin", times, shape.transitions * bins),
        states=optional("states", times, shape.compartments * shape.nodes),
        first_cases=optional("first_cases", bins),
    )


class Recorder(Struct):
    shape: Shape
    record: Record
    sums: np.ndarray  # [sum, compartment]: how often it counts in a sum whose peak is wanted
    bin_of: np.ndarray  # each node's, for what is measured `by` place or group
    one_case: float  # the fewest infected that count as an arrival
    peak: LaneArray  # these are of the rows in hand, and empty if not wanted
    peak_time: LaneArray
    arrival: LaneArray
    binned: LaneArray  # work space: one compartment or transition


def make_recorder(shape: Shape, record: Record, sums: np.ndarray, bin_of: np.ndarray, lanes: int) -> Recorder:
    """A deterministic case is one person, or a chance of ½ for a single one."""
    sizes = [array.shape[1] * bool(len(array)) for array in (record.peak, record.peak_time, record.arrival)]
    sizes.append(record.people_by_bin.shape[2] // shape.compartments)
    return Recorder(
        shape, record, sums, bin_of, 0.5 if shape.persons else 1.0 - 1e-9, *(LaneArray(size, lanes) for size in sizes)
    )


@method
def people_in(population: Any, c: int, i: int) -> Lanes:
    """Those of compartment c who live in node i, however an engine holds them."""


@part
def begin_record(recorder: Recorder, lanes: Mask) -> None:
    for k in range(len(recorder.peak)):
        recorder.peak[k] = where(lanes, -1.0, recorder.peak[k])
    for i in range(len(recorder.arrival)):
        recorder.arrival[i] = where(lanes, -1.0, recorder.arrival[i])


@inline
def follows_totals(recorder: Recorder) -> bool:
    return len(recorder.peak) > 0 or len(recorder.record.trajectory) > 0


@part
def note_totals(recorder: Recorder, totals: LaneArray, row: Lanes, time: Lanes, due: Mask) -> None:
    """At a whole step, in the lanes that are `due`."""
    count, trajectory = recorder.shape.compartments, recorder.record.trajectory
    for k in range(len(recorder.peak)):
        people = totals[k] if k < count else full(totals, 0.0)
        if k >= count:
            for c in range(count):
                people += totals[c] * recorder.sums[k - count, c]
        higher = due & (people > recorder.peak[k])
        recorder.peak[k] = where(higher, people, recorder.peak[k])
        recorder.peak_time[k] = where(higher, time, recorder.peak_time[k])
    if len(trajectory):
        for lane in range(width(totals)):
            if holds(due, lane) and time[lane] < trajectory.shape[1]:
                for k in range(recorder.shape.totals):
                    trajectory[int(row[lane]), int(time[lane]), k] = totals[k, lane]


@inline
def follows_nodes(recorder: Recorder) -> bool:
    return len(recorder.record.people_by_bin) + len(recorder.record.flows_by_bin) + len(recorder.record.states) > 0


@part
def note_nodes(recorder: Recorder, population: Any, flows: LaneArray, row: Lanes, time: Lanes, due: Mask) -> None:
    """As `note_totals`. `flows` are each transition's so far, by node."""
    shape, record, binned, bin_of = recorder.shape, recorder.record, recorder.binned, recorder.bin_of
    due &= time < record.states.shape[1]
    for k in range(shape.totals):
        is_flow = k >= shape.compartments
        own, target = (k - shape.compartments, record.flows_by_bin) if is_flow else (k, record.people_by_bin)
        if not len(target):
            continue
        for b in range(len(binned)):
            binned[b] = 0.0
        for i in range(shape.nodes):
            binned[bin_of[i]] += flows[own * shape.nodes + i] if is_flow else people_in(population, own, i)
        for lane in range(width(binned)):
            if holds(due, lane):
                line = target[int(row[lane]), int(time[lane]), own * len(binned) :]
                for b in range(len(binned)):
                    line[b] = binned[b, lane]
    for lane in range(width(binned) if len(record.states) else 0):
        if holds(due, lane):
            line = record.states[int(row[lane]), int(time[lane])]
            for c in range(shape.compartments):
                for i in range(shape.nodes):
                    line[c * shape.nodes + i] = people_in(population, c, i)[lane]


@inline
def note_arrival(recorder: Recorder, population: Any, i: int, time: Lanes, due: Mask) -> None:
    waiting = due & (recorder.arrival[i] < 0.0)
    if some(waiting):
        cases = full(time, 0.0)
        for c in range(recorder.shape.compartments):
            if recorder.shape.infected[c]:
                for node in range(signed(i), recorder.shape.nodes, recorder.shape.places):
                    cases += people_in(population, c, node)
        recorder.arrival[i] = where(waiting & (cases >= recorder.one_case), time, recorder.arrival[i])


@part
def note_arrivals(recorder: Recorder, population: Any, time: Lanes, due: Mask) -> None:
    for i in range(len(recorder.arrival)):
        note_arrival(recorder, population, i, time, due)


@inline
def _copy(source: LaneArray, lane: int, target: np.ndarray, row: int) -> None:
    if len(target):
        for k in range(target.shape[1]):
            target[row, k] = source[k, lane]


@part
def write_down(
    recorder: Recorder,
    population: Any,
    totals: LaneArray,
    flows: LaneArray,
    lane: int,
    row: int,
    time: float,
    settled: bool,
) -> None:
    """At a row's end. `flows` are each transition's so far, by node."""
    record, shape = recorder.record, recorder.shape
    record.settled[row], record.duration[row], record.infected[row] = settled, time, cases_in_all(shape, totals)[lane]
    _copy(totals, lane, record.final, row)
    _copy(flows, lane, record.flow_by_node, row)
    _copy(recorder.peak, lane, record.peak, row)
    _copy(recorder.peak_time, lane, record.peak_time, row)
    _copy(recorder.arrival, lane, record.arrival, row)
    if len(record.by_node):
        for c in range(shape.compartments):
            for i in range(shape.nodes):
                record.by_node[row, c * shape.nodes + i] = people_in(population, c, i)[lane]


@inline
def report_fault(record: Record, row: int, status: int, fault: float, value: float) -> None:
    record.status[row], record.fault[row], record.faulty_value[row] = status, fault, value
