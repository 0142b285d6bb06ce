# A step is an hour, and the ward's four days repeat. Its collapsed network has each pair's mean contact in every hour,
# so the two have the same seconds of contact in all. The disease is made up, and fast enough to feel their order.
title: Contact tracing in a hospital ward, in the real order of its contacts and collapsed (modelled)
model:
  compartments: [S, I, D, R]
  parameters: {beta: 1 / 600, per_hour: 1}
  transitions:
    infection: {from: S, to: I, via: {I: beta * per_hour}}
    detection: {from: I, to: D, rate: 1 / 48}
    tracing: {from: I, to: D, via: {D: traced * per_hour / 60}}
    recovery: {from: [I, D], to: R, rate: 1 / 24}
  mixing: {kind: contacts, weighted: true}
  initial: {I: {count: 3}}
sweep:
  traced: {start: 0, stop: 1, num: 11}
scenarios:
  real order: {network: {dataset: hospital, snapshots: {seconds: 3600, then: repeat}}}
  collapsed: {network: hospital, parameters: {per_hour: 1 / 97}}
seed: 1
runs:
  gillespie: {measure: [attack_rate, trajectory], steps: 400, realizations: 600}
plots:
  - name: hospital_tracing
    panels:
      - {variable: attack_rate, xlabel: tracing rate per minute with a detected case, ylabel: share ever infected}
      - {variable: trajectory, select: {compartment: I, traced: 0}, xlabel: hours, ylabel: share infectious, xlim: [0, 200]}
