# Full size: about 2.5 minutes on two cores.
title: "Aleta Casas, figure 14: the delay that a cut in travel to and from Mexico buys"
model: influenza
network: world_air
initial: {L: {count: 50, at: MEX}}
travel_cuts: {nodes: {country: Mexico}, share: cut, start: cut_day}
sweep:
  cut_day: [0, 20]
  cut: [0, 0.2, 0.4, 0.6, 0.8, 0.9]
steps: 250
seed: 1
runs:
  montecarlo:
    measure: [flow_trajectory]
    group_by: country
    realizations: 100
    derived:
      delay: arrival_time_by_group() - arrival_time_by_group(cut=0)
      median_delay: median(delay)
quick: {realizations: 12, set: {steps: 160}}
plots:
  - name: fig14
    columns: 2
    panels:
      - {variable: median_delay, x: cut, xlabel: share of travel cut, ylabel: "delay in days, median over countries"}
      - variable: flow_trajectory
        select: {transition: infection, cut_day: 0}
        style: line
        ylabel: new cases a day, as a share of the world
      - variable: arrival_time_by_group
        select: {cut_day: 0, cut: [0, 0.4, 0.9], group: &some [United States, Canada, Spain, United Kingdom, Brazil, China, Australia]}
        xlabel: day of the first case
        ylabel: country
      - {variable: delay, select: {cut_day: 0, cut: [0.4, 0.9], group: *some}, xlabel: delay in days, ylabel: country}
