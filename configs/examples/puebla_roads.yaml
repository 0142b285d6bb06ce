# The model and the measure of percolation_targeted, whose rules at q = 0.1 are in `objective_by_rule`. Nobody knows
# where the first cases will be: the search averages over 48 draws of that, and is judged on 192 others.
title: Which tenth of Puebla's roads to close
model: seaird
network: puebla
seed: 1
runs:
  best:
    engine: ode
    closures: {links: closed}
    realizations: 48
    optimise:
      minimise: 1 - final(S)
      over:
        closed: {choose: 57, among: links}  # of 571
      max_evaluations: 10000
quick: {realizations: 4, set: {runs.best.optimise.max_evaluations: 1000}}
