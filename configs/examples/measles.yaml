# Bartlett, "Measles periodicity and community size" (1957), found that measles fades out in towns of under about
# 250,000 people. The numbers here are the usual round ones, and are not fitted to that.
title: Measles with births, and its critical community size (modelled)
model:
  compartments: [S, E, I, R]
  parameters: {r0: 17, birth: 0.02 / 365, beta: r0 / 5 * (1 + 0.08 * cos(2 * pi * t / 365))}
  transitions:
    infection: {from: S, to: E, via: {I: beta}}
    onset: {from: E, to: I, rate: 1 / 8}
    recovery: {from: I, to: R, rate: 1 / 5}
    renewal: {from: [E, I, R], to: S, rate: birth}   # each death is a birth
  initial: {E: 8 * birth, I: 5 * birth, R: 1 - 1 / r0 - 13 * birth}
steps: 3650
seed: 1
runs:
  towns:
    engine: montecarlo
    measure: persistence
    realizations: 400
    scenarios:
      50,000: {mixing: {population: 5e4}}
      100,000: {mixing: {population: 1e5}}
      250,000: {mixing: {population: 2.5e5}}
      500,000: {mixing: {population: 5e5}}
      1 million: {mixing: {population: 1e6}}
      2 million: {mixing: {population: 2e6}}
      4 million: {mixing: {population: 4e6}}
  city:
    engine: montecarlo
    mixing: {population: 4e6}
    start_date: 1950-01-01
    measure: incidence
    realizations: 1
plots:
  - name: measles
    panels:
      - {run: city, variable: incidence, select: {transition: onset}, ylabel: new cases a day, title: one city of 4 million}
      - {run: towns, variable: persistence, xlabel: chance that measles lasts ten years with no imports, title: by population}
