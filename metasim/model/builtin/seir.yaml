description: SEIR or SEIRS, with R0 and the lengths of the latent and infectious stages in days
compartments: [S, E, I, R]
parameters:
  r0: 2.5          # with everyone susceptible, under any mixing and strata
  latent: 3        # mean days from infection until a case is infectious
  infectious: 5    # mean days for which it is
  beta: r0 * threshold(naive)
  sigma: 1 / latent
  mu: 1 / infectious
  gamma: 0         # loss of immunity; 0 gives SEIR
control: beta
transitions:
  infection: {from: S, to: E, via: {I: beta}}
  onset: {from: E, to: I, rate: sigma}
  recovery: {from: I, to: R, rate: mu}
  waning: {from: R, to: S, rate: gamma}
mixing: {kind: well_mixed, scaling: frequency}
initial: {E: {count: 10, at: by_population}}
