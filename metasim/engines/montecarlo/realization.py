"""A realization from its start to its end."""

from __future__ import annotations

from metasim.engines.montecarlo.reach import is_frozen
from metasim.engines.montecarlo.run import Run, open_dynamics, seat, step
from metasim.engines.montecarlo.stationary import is_stationary, open_windows, watch_windows
from metasim.measures.recorder import (
    OUT_OF_RANGE,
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
from metasim.numerics.compiler import inline, kernel, part
from metasim.numerics.lanes import full
from metasim.system.clock import tick
from metasim.system.program import begin_step, execute
from metasim.system.rows import load_row, own_row


@kernel
def simulate(run: Run) -> None:
    """Draw a realization for each of the run's rows: x(t + 1) from its exact distribution given x(t)."""
    program, totals, always = run.program, run.totals, full(run.totals, 1.0) > 0.0
    for row in range(run.rows.count):
        _begin(run, row)
        time, settled = 0, False
        while True:
            if follows_totals(run.recorder):
                note_totals(run.recorder, totals, full(totals, row), full(totals, time), always)
            if follows_nodes(run.recorder):
                note_nodes(run.recorder, run.population, run.flows, full(totals, row), full(totals, time), always)
            ended, settled = _has_ended(run, row, time)
            if ended:
                break
            if program.dynamic:
                tick(run.shape, program.values, totals, full(totals, time))
                if program.stepwise:
                    begin_step(program, full(totals, time), always)
                execute(program, program.rates)
                if program.fault[0] >= 0.0:
                    report_fault(run.recorder.record, row, OUT_OF_RANGE, program.fault[0], program.faulty_value[0])
                    break
            step(run.population, run, time)
            if run.recorder.record.status[row]:
                break
            time += 1
        write_down(run.recorder, run.population, totals, run.flows, 0, row, float(time), settled)
        if run.ending.until_steady and is_stationary(run.windows) and settled and not run.ending.frozen:
            for c in range(run.shape.compartments):
                run.recorder.record.final[row, c] = run.windows.totals.mean[c]
        if run.strict and run.recorder.record.status[row]:
            return


@part
def _begin(run: Run, row: int) -> None:
    run.row = row
    open_dynamics(run, 0)
    load_row(run.rows, row, run.program, run.travel, 0)
    execute(run.program, run.program.fixed)
    for k in range(len(run.totals)):
        run.totals[k] = 0.0
    for k in range(len(run.flows)):
        run.flows[k] = 0.0
    seat(run.population, run, run.rows.starts[own_row(run.rows.starts, row)])
    run.ending.idle, run.ending.events, run.ending.frozen = 0, 0.0, 0
    open_windows(run.windows)
    zero = full(run.totals, 0.0)
    begin_record(run.recorder, zero == 0.0)
    note_arrivals(run.recorder, run.population, zero, zero == 0.0)


@inline
def _has_ended(run: Run, row: int, time: int) -> tuple[bool, bool]:
    """And whether it has settled."""
    ending, traits, shape = run.ending, run.rows.traits, run.shape
    cases, events = cases_in_all(shape, run.totals)[0], 0.0
    for k in range(shape.compartments, shape.totals):
        events += run.totals[k, 0]
    idle = ending.idle + 1 if time and events == ending.events else 0
    ending.idle, ending.events = idle, events

    # The values are those of the step before, and an expression may look back one more.
    quiet = time > traits.quiet_after[row]
    if idle >= 2 and not ending.frozen:
        by_node = idle >= 16 and (idle & (idle - 1) == 0 or time == ending.limit)
        ending.frozen = is_frozen(run, quiet and not ending.remembers, by_node)
    frozen, endemic = ending.frozen > 0, traits.endemic[row] > 0.0
    if (ending.until_extinct and cases == 0) or (ending.until_frozen and frozen):
        open_windows(run.windows)
        return True, True
    lasting = frozen or traits.churns[row] > 0.0 or (endemic and cases > 0)
    if quiet and (lasting or endemic):
        watch_windows(run, row, time)
    steady = lasting and is_stationary(run.windows)
    return time == ending.limit or (steady and ending.until_steady), steady or (frozen and not ending.shares_matter)
