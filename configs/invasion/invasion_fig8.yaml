# Full size: under half a minute on two cores.
# The thesis gives no μ, γ or exponent here. The exponent 2.4 has about its ⟨k⟩ = 4.59 and ⟨k²⟩ = 66.44.
title: "Aleta Casas, figure 8: SIRS on 10,000 people, beside the degree classes"
model: network_sirs
parameters: {mu: 0.2, gamma: 0.2, beta: ratio * mu}
sweep:
  ratio: {start: 0, stop: 0.8, num: 161}
seed: 1
runs:
  er_classes: &classes
    engine: markov
    network: &er {generator: erdos_renyi, nodes: 10000, mean_degree: 4.04}
    mixing: {kind: degree_classes}
  er_montecarlo: &simulated {engine: montecarlo, network: *er, realizations: 20, sweep: {ratio: {start: 0, stop: 0.8, num: 33}}}
  er_threshold: &threshold
    <<: *classes
    engine: threshold
    sweep: {ratio: null}
    derived: {critical_ratio: critical / mu}
  sf_classes: {<<: *classes, network: &sf {generator: scale_free, nodes: 10000, exponent: 2.4}}
  sf_montecarlo: {<<: *simulated, network: *sf}
  sf_threshold: {<<: *threshold, network: *sf}
plots:
  - name: fig8
    variable: final
    select: {compartment: R}
    xlabel: λ = β / μ
    labels: {er_classes: degree classes, er_montecarlo: Monte Carlo, sf_classes: degree classes, sf_montecarlo: Monte Carlo}
    panels:
      - title: random
        run: [er_classes, er_montecarlo]
        over: {run: er_threshold, variable: critical_ratio, style: vertical, label: ⟨k⟩ / ⟨k²⟩}
      - title: scale-free
        run: [sf_classes, sf_montecarlo]
        over: {run: sf_threshold, variable: critical_ratio, style: vertical, label: ⟨k⟩ / ⟨k²⟩}
