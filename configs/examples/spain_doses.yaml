# An illustration, with a modelled disease: doses for a quarter of the people, given before it arrives everywhere.
# The objective counts cases and nothing else, so the best choice may leave whole regions without any.
title: How to share 12 million doses among Spain's provinces
model: sirs
network: spain_provinces
mixing: {kind: commuting, scaling: frequency, mobility: 0.3}
parameters:
  beta: 0.35 * (population / area / 100) ** 0.1  # higher where people live more densely
  mu: 0.2
initial: {I: 1e-4, R: 0.9 * coverage}  # the vaccine protects nine in ten
steps: 200
runs:
  best:
    engine: markov
    optimise:
      minimise: attack_rate()
      over:
        coverage: {share_out: 12e6, max: 0.9}
