# The flows are measured, on the 14 days before Wuhan was closed. The disease's numbers are round ones.
title: The spread from Wuhan on China's daily flows (modelled)
model: seir
network: {dataset: china, snapshots: {column: Day}, stayers: rest}
mixing: {kind: diffusion, mobility: 1}
parameters: {r0: 2.5, latent: 4, infectious: 3.5}
initial: {E: {count: 1000, at: Wuhan}, I: {count: 1000, at: Wuhan}}
steps: 14
seed: 1
runs:
  montecarlo: {measure: [prevalence, arrival_time], by: node, realizations: 200}
plots:
  - name: wuhan
    panels:
      - {variable: prevalence, select: {compartment: [E, I], node: [Wuhan, Xiaogan, Huanggang, Beijing, Shanghai, Guangzhou]}, sum: compartment, yscale: log, ylim: [0.5, 1e7], xlabel: day, ylabel: people infected}
      - {variable: arrival_time, xlabel: day of the first case}
