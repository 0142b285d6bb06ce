# The flows, the contacts and the cut in mobility are measured. The disease's numbers are round ones and not fitted, so
# the curves are modelled: spain_first_wave.yaml fits a model to the deaths. The first cases follow the data set's own.
title: Spain's first wave by province and age, under the measured cut in mobility (modelled)
model: covid
network: spain_provinces
mixing: {kind: commuting, mobility: 1 - cut}
start_date: 2020-02-09
end_date: 2020-05-31
strata:
  age:
    groups: {young: Y, adult: M, old: O}
    country: Spain
    source: prem_2021
    from_ages: [0, 25, 65]
    times: {school: t < 2020-03-14, work: (1 - cut) ** 2, community: (1 - cut) ** 2}  # both people must be out
parameters:
  r0: 4
  cut: {dataset: spain_provinces, file: kappa0_from_mitma.csv, column: reduction, before: 0}
  contact: where(t >= 2020-03-15, 0.45, 1)   # assumed: distance and isolation, from the state of alarm on
  severe: {age: {young: 0.002, adult: 0.03, old: 0.2}}
  fatal: {age: {young: 0.01, adult: 0.05, old: 0.3}}
initial:
  A:
    - {count: 50, at: "28"}
    - {count: 20, at: ["08", "47"]}
    - {count: 15, at: "45"}
    - {count: 7, at: ["41", "46"]}
    - {count: 4, at: ["50", "10", "31", "01", "26"]}
seed: 1
runs:
  montecarlo:
    measure: [incidence, attack_rate, r_t]
    by: [node, age]
    realizations: 40
plots:
  - name: wave
    panels:
      - {variable: incidence, select: {transition: admission}, sum: node, ylabel: admissions to hospital a day}
      - {variable: r_t}
      - {variable: incidence, style: map, select: {transition: infection}, sum: [age, time], per: 100, colorlabel: infected per 100 people}
      - {variable: attack_rate, style: map, select: {age: old}, colorlabel: share of the old infected}
