# Full size: about 70 minutes on two cores, scaled up from fewer runs.
# The thesis gives no β, μ or horizon: these are the model's β = 2/3 and μ = 1/3, and ten years.
title: "Aleta Casas, as figure 20: the contours of persistence on random networks of three sizes"
model: metapop_sirs
parameters: {gamma: 1 / immunity}
steps: 3650
seed: 1
sweep:
  p: {start: 1e-8, stop: 1e-1, num: 15, scale: log}
runs:
  100 patches: &search
    engine: montecarlo
    contour: {over: immunity, start: 20, stop: 5000, scale: log, levels: [0.05, 0.95]}
    network: {generator: erdos_renyi, nodes: 100, mean_degree: 3, keep: largest_component, population: {total: 1e8}}
    realizations: 1000
  1000 patches:
    <<: *search
    network: {generator: erdos_renyi, nodes: 1000, mean_degree: 3, keep: largest_component, population: {total: 1e8}}
    realizations: 1000
  10000 patches:
    <<: *search
    network: {generator: erdos_renyi, nodes: 10000, mean_degree: 3, keep: largest_component, population: {total: 1e8}}
    realizations: 200
quick:
  realizations: 24
  set:
    p: [1e-7, 1e-5, 1e-4, 1e-3, 1e-1]
    plots.0.note: >-
      this preview cannot show the figure's claim, that more and smaller patches lose the disease sooner:
      24 runs a point are too few to compare the sizes. That takes the full run
plots:
  - {name: fig20_random, variable: contour, xscale: log, yscale: log, by: level, ylabel: "length of immunity 1/γ, in days"}
