# The values are round numbers for the first wave of 2020, and no estimates. Fit them to your own data.
# In whole steps, admission and death come first, so their shares are up to a few hundredths larger than `severe` and `fatal`.
description: COVID-19 with asymptomatic cases, hospital beds (H), deaths (D) and vaccination (V)
compartments: [S, V, E, A, I, H, R, D]
parameters:
  r0: 3             # with everyone susceptible and no measures, under any mixing and strata
  beta: r0 * threshold(naive, contact=1, doses=0)
  contact: 1        # the share of the usual transmission that goes on; lower it for a lockdown
  latent: 3         # mean days in E
  infectious: 5     # in A or I
  stay: 10          # in hospital
  symptomatic: 0.6  # share of the infected
  quiet: 0.5        # how infectious a case without symptoms is, beside one with
  severe: 0.04      # share of the symptomatic who go to hospital
  fatal: 0.2        # share of those who die there
  doses: 0          # people vaccinated a day, among the susceptible
  efficacy: 0.8     # the share by which the vaccine lowers the risk of infection
control: beta
dead: D
transitions:
  infection: {from: S, to: E, via: {A: quiet * contact * beta, I: contact * beta}}
  breakthrough: {from: V, to: E, via: {A: quiet * contact * beta, I: contact * beta}, susceptibility: 1 - efficacy}
  onset: {from: E, to: {I: symptomatic, A: 1 - symptomatic}, duration: {mean: latent, shape: 2}}
  admission: {from: I, to: H, rate: severe / infectious}
  recovery: {from: I, to: R, rate: (1 - severe) / infectious}
  clearance: {from: A, to: R, rate: 1 / infectious}
  death: {from: H, to: D, rate: fatal / stay}
  discharge: {from: H, to: R, rate: (1 - fatal) / stay}
  vaccination: {from: S, to: V, count: doses}
mixing: {kind: well_mixed, scaling: frequency}
initial: {E: {count: 100, at: by_population}}
