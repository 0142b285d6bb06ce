# Chances per step this small are nearly rates, so Monte Carlo and Gillespie agree. Markov is the mean field.
title: SIR on a random graph by Markov, Monte Carlo and Gillespie, with both thresholds
model: network_sirs
network: {generator: erdos_renyi, nodes: 10000, mean_degree: 4}
parameters: {mu: 0.05, gamma: 0}
initial: {I: {count: 10}}
sweep:
  beta: {start: 0.002, stop: 0.04, num: 20}
seed: 1
runs:
  markov: {sweep: {beta: {start: 0.002, stop: 0.04, num: 96}}}
  montecarlo: {realizations: 40}
  gillespie: {realizations: 40}
  mean field: {engine: threshold, sweep: {beta: null}}
  pairs: {engine: threshold, sweep: {beta: null}, approximation: pairs}
plots:
  - name: three_engines
    run: [markov, montecarlo, gillespie]
    variable: final
    select: {compartment: R}
    ylabel: final size
    over:
      - {run: mean field, variable: critical, style: vertical, label: threshold of the mean field}
      - {run: pairs, variable: critical, style: vertical, label: threshold of pairs}
