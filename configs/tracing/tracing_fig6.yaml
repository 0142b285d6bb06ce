title: "Lamata Otín, figure 6: the Markov chain (lines), and the median and 99 % band of Monte Carlo"
model: contact_tracing
network: school
parameters: {beta: 0.00635, delta: 0.2, f: 0.4}
initial: {E: 0.02}
steps: 120
seed: 1
runs:
  markov: {measure: [trajectory]}
  montecarlo: {measure: [trajectory], realizations: 300, quantiles: [0.005, 0.5, 0.995]}
plots:
  - name: fig6
    run: markov
    variable: trajectory
    select: {compartment: [E, P, Ia, Is, D, R]}
    by: compartment
    label: Markov
    over: {run: montecarlo, style: points}
