# Boys in bed with influenza, of 763, at an English school in 1978 (British Medical Journal, 4 March 1978, as tabulated
# in the R package outbreaks). The model and priors are those of Grinsztajn et al. 2021.
title: Influenza at a boarding school in 1978, fitted and projected
model: sirs
mixing: {population: 763}
initial: {I: {count: 1}}
start_date: 1978-01-21
parameters:
  beta: {normal: {mean: 2, sd: 1}, min: 0}
  mu: {normal: {mean: 0.4, sd: 0.5}, min: 0}
  noise: {exponential: {mean: 0.2}}
runs:
  fitted:
    engine: ode
    calibrate:
      observations:
        - {file: boarding_school.csv, column: in_bed, model: prevalence(I), likelihood: negative_binomial, overdispersion: noise}
    derived: {R0: beta / mu}
  projected:
    engine: ode
    draw_from: fitted
    steps: 30
    measure: [prevalence]
    quantiles: [0.025, 0.975]
  influence:
    engine: ode
    draw_from: fitted
    steps: 30
    sensitivity: {of: {peak: peak(I), day of the peak: peak_time(I)}}
