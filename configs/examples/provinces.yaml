# An illustration of maps, and no account of 2020: nothing is fitted, and nobody changes their behaviour.
title: "An SEIR outbreak that starts in Madrid, on Spain's commuting flows"
model: seir
network: spain_provinces
mixing: {kind: commuting, mobility: 0.3}
initial: {I: {count: 100, at: "28"}}
start_date: 2025-01-01
end_date: 2025-07-31
runs:
  ode: {measure: [prevalence, arrival_time], by: node}
plots:
  - name: spread
    variable: prevalence
    style: map
    select: {compartment: I, date: [2025-03-10, 2025-03-30, 2025-04-19]}
    per: 100000
    colorlabel: infectious per 100,000
    note: the Canary Islands are not shown
    xlim: [-9.6, 4.6]
    ylim: [35, 44]
  - {name: arrival, variable: arrival_time, style: map, colorlabel: days until the first case}
