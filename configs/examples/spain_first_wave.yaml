# The fit sees deaths up to 30 April. May is held out, and the summary states the projection's error there. The
# projection is given May's real cut in mobility. The data set's split by age is doubtful, so totals are fitted.
title: Spain's first wave, fitted to deaths up to 30 April 2020 and projected over May
model: covid
network: spain_provinces
mixing: {kind: commuting, scaling: frequency, mobility: 1 - cut}
start_date: 2020-02-09
end_date: 2020-05-31
parameters:
  cut: {dataset: spain_provinces, file: kappa0_from_mitma.csv, column: reduction, before: 0}
  contact: (1 - cut) ** effect
  severe: 0.08  # with the model's other values, about 1 % of the infected die
  r0: {lognormal: {mean: 3.5, sd: 1.5}}
  effect: {uniform: [0, 6]}
  first: {loguniform: [1e-8, 1e-2]}
  lag: {uniform: [0, 15]}  # days that the model's own stages leave out, until a death is recorded
  noise: {exponential: {mean: 0.1}}
initial: {E: first}
runs:
  fitted:
    engine: ode
    calibrate:
      observations:
        - dataset: spain_provinces
          file: real_observables.nc
          column: new_deaths
          start: 2020-03-03
          stop: 2020-04-30
          model: incidence(death)
          delay: {mean: lag, shape: 4}
          likelihood: negative_binomial
          overdispersion: noise
quick: {set: {runs.fitted.calibrate.max_evaluations: 10000}}
