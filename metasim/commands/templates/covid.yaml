title: COVID-19 in three age groups, with and without vaccination
model: covid
mixing: {population: 1000000}
start_date: 2021-01-01
end_date: 2021-09-30
strata:
  age:
    groups: {young: 0.2, adult: 0.6, old: 0.2}     # shares, or node columns of head counts
    contacts: [[8, 6, 1], [2, 10, 1], [1, 3, 3]]   # made up; or your own file, or `country: Spain`
parameters:
  r0: 2
  severe: {age: {young: 0.002, adult: 0.03, old: 0.2}}
scenarios:
  no vaccine: {}
  vaccine: {parameters: {doses: "where(t >= 2021-01-15, 4000, 0)"}}
runs:                            # engines: ode, markov, montecarlo, gillespie, threshold
  ode:
    measure: [incidence, prevalence, attack_rate]
    by: age
