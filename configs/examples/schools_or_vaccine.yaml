# Spain's ages and contacts are measured; the disease's numbers are round ones.
title: Closing schools against vaccinating the old, among a million people (modelled)
model:
  compartments: [S, V, E, I, H, R, D]
  parameters: {r0: 1.8, beta: r0 * threshold(naive), doses: 0}
  control: beta
  dead: D
  transitions:
    infection: {from: S, to: E, via: {I: beta}}
    breakthrough: {from: V, to: E, via: {I: beta}, susceptibility: 0.1}
    onset: {from: E, to: I, duration: {mean: 3, shape: 2}}
    outcome: {from: I, to: {H: severe, R: 1 - severe}, duration: {mean: 5, shape: 2}}
    release: {from: H, to: {D: 0.2, R: 0.8}, rate: 0.1}
    vaccination: {from: S, to: V, count: doses, order: [65+, 20-64]}
mixing: {population: 1000000}
start_date: 2021-01-01
end_date: 2021-12-31
strata:
  age: {country: Spain, source: prem_2021, from_ages: [0, 20, 65], times: {school: 1 - closed}}
parameters:
  severe: {age: {0-19: 0.001, 20-64: 0.015, 65+: 0.12}}
  closed: 0
initial: {E: {count: 100}}
scenarios:
  no measures: {}
  schools closed: {parameters: {closed: 2021-02-01 <= t < 2021-07-01}}
  the old vaccinated: {parameters: {doses: "where(t >= 2021-02-01, 3000, 0)"}}
  both: {parameters: {closed: 2021-02-01 <= t < 2021-07-01, doses: "where(t >= 2021-02-01, 3000, 0)"}}
seed: 1
runs:
  montecarlo:
    measure: [incidence, prevalence]
    realizations: 400
    quantiles: [0.05, 0.5, 0.95]
    per_realization:
      deaths_averted: 1e6 * (final(D, scenario="no measures") - final(D))
plots:
  - name: schools_or_vaccine
    panels:
      - {variable: incidence, select: {transition: infection}, ylabel: new cases a day among the unvaccinated}
      - {variable: prevalence, select: {compartment: H}, ylabel: people in hospital}
      - {variable: deaths_averted}
