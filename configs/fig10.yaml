# The thesis shows hysteresis at β = 30. On the modelled flows it needs a larger β, so β = 55 is drawn too.
title: "Viguera Diez, figure 10: avoidance makes the transition abrupt (Cali)"
model: mobility_sis
network: cali
parameters:
  p_d: 0.6
  alpha: 0.4
  beta: 30
  lambda: x * threshold(p_d=0)
sweep:
  x: {start: 1, stop: 3, num: 201}
seed: 1
runs:
  beta_low: {engine: markov, initial: &low {I: 1e-4}, sweep: &by_beta {beta: {start: 0, stop: 60, num: 61}}}
  beta_high: {engine: markov, initial: &high {I: 0.9}, sweep: *by_beta}
  low: {engine: markov, initial: *low, sweep: &two {beta: [30, 55]}}
  high: {engine: markov, initial: *high, sweep: *two}
  simulated_low: &simulated
    engine: montecarlo
    initial: *low
    realizations: 10
    sweep: {<<: *two, x: {start: 1, stop: 3, num: 21}}
  simulated_high: {<<: *simulated, initial: *high}
  alpha_low: {engine: markov, initial: *low, sweep: &by_alpha {alpha: {start: 0, stop: 1, num: 51}}}
  alpha_high: {engine: markov, initial: *high, sweep: *by_alpha}
quick: {points: 41}
plots:
  - name: fig10
    variable: final
    select: {compartment: I}
    x: x
    labels:
      low: Markov, from few cases
      high: Markov, from many
      simulated_low: Monte Carlo, from few
      simulated_high: Monte Carlo, from many
    panels:
      - {title: "α = 0.4", run: beta_low, y: beta, over: {run: [beta_low, beta_high], style: bistable}}
      - {title: "α = 0.4", run: [low, high, simulated_low, simulated_high], by: beta}
      - {title: "β = 30", run: alpha_low, y: alpha, over: {run: [alpha_low, alpha_high], style: bistable}}
