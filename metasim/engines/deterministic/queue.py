"""Rows in and out of lanes. A finished lane takes the next row at once, so a slow point holds up no other."""

from __future__ import annotations

from metasim.engines.deterministic.solver import AFRESH, MATTERS, Solver
from metasim.measures.recorder import (
    begin_record,
    follows_nodes,
    follows_totals,
    note_arrivals,
    note_nodes,
    note_totals,
    report_fault,
    write_down,
)
from metasim.mixing.rules import cases_in_all
from metasim.mixing.travel import REROUTED, reweigh
from metasim.numerics.compiler import inline, part
from metasim.numerics.lanes import LaneArray, Mask, full, holds, invoke, some, tail, where, width, with_lane
from metasim.system.program import execute
from metasim.system.rows import load_row, own_row


@inline
def running(solver: Solver) -> Mask:
    return (solver.row >= 0.0) & (solver.time < solver.options.limit) & (solver.failed == 0.0)


@inline
def apply_equations(solver: Solver, x: LaneArray, change: LaneArray, flag: int) -> None:
    """The expressions' values must be those of x."""
    equations, shape = solver.equations, solver.shape
    rerouted = reweigh(equations.travel, shape, solver.program.values, tail(x, shape.totals), solver.fresh > 0)
    invoke(equations.code, equations, x, change, flag | (REROUTED * rerouted))
    solver.fresh = 0


@inline
def note_down(solver: Solver, due: Mask) -> None:
    """Take the measures of a whole step."""
    if follows_totals(solver.recorder):
        note_totals(solver.recorder, solver.now, solver.row, solver.time, due)
    if follows_nodes(solver.recorder):
        flows = tail(solver.now, solver.shape.totals + solver.shape.compartments * solver.shape.nodes)
        note_nodes(solver.recorder, solver, flows, solver.row, solver.time, due)
    if len(solver.recorder.arrival):
        note_arrivals(solver.recorder, solver, solver.time, due)


@part
def fail(solver: Solver, lanes: Mask, status: int) -> None:
    """End these lanes' rows with a status, and with the program's fault if it has one."""
    for lane in range(width(lanes)):
        if holds(lanes, lane):
            fault, value = solver.program.fault[lane], solver.program.faulty_value[lane]
            report_fault(solver.recorder.record, int(solver.row[lane]), status, fault, value)
    solver.failed = where(lanes, 1.0, solver.failed)


@part
def fill_lanes(solver: Solver) -> bool:
    """Start rows in the idle lanes. Says whether there is any row in hand."""
    shape, now, watch, idle = solver.shape, solver.now, solver.watch, solver.row < 0.0
    if some(idle) and solver.started < solver.rows.count:
        for k in range(len(now)):
            now[k], watch.earlier_change[k] = where(idle, 0.0, now[k]), where(idle, 0.0, watch.earlier_change[k])
        for lane in range(width(now)):
            if holds(idle, lane) and solver.started < solver.rows.count:
                load_row(solver.rows, solver.started, solver.program, solver.equations.travel, lane)
                start = solver.rows.starts[own_row(solver.rows.starts, solver.started)]
                for k in range(len(start)):
                    now[shape.totals + k, lane] = start[k]
                solver.row = with_lane(solver.row, lane, solver.started)
                solver.started += 1
        _begin(solver, idle & (solver.row >= 0.0))
    return some(solver.row >= 0.0)


@inline
def _begin(solver: Solver, new: Mask) -> None:
    shape, now, watch = solver.shape, solver.now, solver.watch
    for c in range(shape.compartments):
        total = full(now, 0.0)
        for i in range(shape.nodes):
            total += now[shape.totals + c * shape.nodes + i]
        now[c] = where(new, total, now[c])
    solver.first_cases = where(new, cases_in_all(shape, now), solver.first_cases)
    solver.time, solver.failed = where(new, 0.0, solver.time), where(new, 0.0, solver.failed)
    solver.restart, solver.fresh = where(new, AFRESH, solver.restart), 1
    watch.checked, watch.decay = where(new, 0.0, watch.checked), where(new, 0.0, watch.decay)
    watch.calm_since, watch.underflow = where(new, -1.0, watch.calm_since), where(new, 0.0, watch.underflow)
    execute(solver.program, solver.program.fixed)
    begin_record(solver.recorder, new)
    note_down(solver, new)


@part
def retire(solver: Solver, steady: Mask) -> None:
    """Record the rows that have ended, and free their lanes."""
    shape, options, failed = solver.shape, solver.options, (solver.failed > 0.0) & (solver.row >= 0.0)
    ended = ((~running(solver) | steady) if options.until_steady else ~running(solver)) & (solver.row >= 0.0)
    if not some(ended):
        return
    flows = tail(solver.now, shape.totals + shape.compartments * shape.nodes)
    for lane in range(width(ended)):
        if holds(ended, lane):
            row = int(solver.row[lane])
            write_down(
                solver.recorder, solver, solver.now, flows, lane, row, solver.time[lane], holds(steady, lane) > 0
            )
            solver.recorder.record.underflow[row] = solver.watch.underflow[lane] == MATTERS
    solver.row = where(ended, -1.0, solver.row)
    if options.strict and some(failed):
        solver.row, solver.started = full(ended, -1.0), solver.rows.count
