title: An SEIR outbreak in a town of 100,000, with and without distancing
model: seir
mixing: {population: 100000}     # for places, add `network: cali` and `mixing: {kind: commuting, mobility: 0.5}`
start_date: 2025-01-01
end_date: 2025-09-30
parameters:
  r0: 2.5
  latent: 3                      # days
  infectious: 5
initial: {E: {count: 10}}
scenarios:
  no measures: {}
  distancing: {parameters: {r0: "where(t >= 2025-02-10, 1.4, 2.5)"}}
runs:                            # engines: montecarlo, gillespie, markov, ode, threshold
  montecarlo:
    measure: [incidence, prevalence, attack_rate]
    realizations: 200
    quantiles: [0.05, 0.5, 0.95]
