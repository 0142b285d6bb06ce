# Rosales Herrera et al., "Estrategias de movilidad basadas en la teoría de percolación para evitar la
# diseminación de enfermedades: COVID-19", eqs. 8 and 9 and table III. The article gives no gamma, t0 or
# first count.
description: COVID-19 among commuters, with asymptomatic cases, deaths and an optional lockdown (rates, for ode)
compartments: [S, E, A, I, R, D]
parameters:
  r0: 3.25
  sigma: 0.265  # rate at which the exposed stage ends
  gamma: 0.1    # rate at which the infectious stage ends
  m: 0.5        # share without symptoms
  eta: 0.2      # infectiousness with symptoms, in partial isolation
  mu: 0.02      # share of the symptomatic who die
  p_d: 0.2      # share of people who are away from home
  beta: gamma * r0 / (eta * (1 - m) + m + gamma / sigma)
  t0: inf       # first day of the lockdown; inf for none
  tau: 17.3     # days in which the lockdown divides transmission by e
  transmission: beta * exp(-max(t - t0, 0) / tau)
control: beta
dead: D
transitions:
  infection: {from: S, to: E, via: {E: transmission, A: transmission, I: eta * transmission}}
  onset: {from: E, to: {A: m, I: 1 - m}, rate: sigma}
  recovery: {from: A, to: R, rate: gamma}
  outcome: {from: I, to: {R: 1 - mu, D: mu}, rate: gamma}
mixing: {kind: commuting, scaling: frequency, mobility: p_d}
initial: {E: {count: 10, at: by_population}}
