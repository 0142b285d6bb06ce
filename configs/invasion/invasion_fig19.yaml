# Full size: about 30,000 runs; docs/performance.md has their time.
# The thesis gives no β, μ or horizon: these are the model's β = 2/3 and μ = 1/3, and ten years.
title: "Aleta Casas, figure 19: the contours of persistence on a scale-free and a random network of 1,000 patches"
model: metapop_sirs
parameters: {gamma: 1 / immunity}
steps: 3650
seed: 1
sweep:
  p: {start: 1e-8, stop: 1e-1, num: 15, scale: log}
runs:
  scale-free: &search
    engine: montecarlo
    contour: {over: immunity, start: 20, stop: 5000, scale: log, levels: [0.05, 0.95]}
    network: {generator: scale_free, nodes: 1000, exponent: 3, population: {total: 1e8}}
    realizations: 1000
  random:
    <<: *search
    network: {generator: erdos_renyi, nodes: 1000, mean_degree: 3, keep: largest_component, population: {total: 1e8}}
    realizations: 1000
quick: {realizations: 20, set: {p: [1e-7, 1e-5, 1e-4, 1e-3, 1e-1]}}
plots:
  - {name: fig19, variable: contour, xscale: log, yscale: log, by: level, ylabel: "length of immunity 1/γ, in days"}
