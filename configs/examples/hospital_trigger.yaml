title: A lockdown that is switched by the load on hospitals, among a million people (modelled)
model: covid
mixing: {population: 1000000}
start_date: 2020-03-01
end_date: 2021-08-31
parameters:
  r0: 2.2
  lockdown: {when: share(H) > 150 / 1e6, until: share(H) < 50 / 1e6}
  contact: 1 - 0.7 * lockdown
scenarios:
  lockdown from 150 beds: {}
  from 600 beds: {parameters: {lockdown: {when: share(H) > 600 / 1e6, until: share(H) < 200 / 1e6}}}
runs:
  ode:
    measure: [prevalence, incidence, r_t]
plots:
  - name: hospital_trigger
    columns: 1
    size: [7, 6.5]
    panels:
      - {variable: prevalence, select: {compartment: H}, ylabel: people in hospital}
      - {variable: r_t}
      - {variable: switches}
