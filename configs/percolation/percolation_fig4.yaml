title: "Rosales Herrera et al., figure 4: the largest cluster and its susceptibility"
sweep:
  q_n: {start: 0, stop: 1, num: 101}
  q_a: {start: 0, stop: 1, num: 101}
seed: 1
runs:
  site_borders: &site {engine: percolation, kind: site, network: puebla, realizations: 1e5}
  site_roads: {<<: *site, network: puebla_roads}
  bond_borders: {<<: *site, kind: bond}
  bond_roads: {<<: *site, kind: bond, network: puebla_roads}
quick: {points: 51}
plots:
  - name: fig4
    labels: {site_borders: borders, site_roads: borders and roads, bond_borders: borders, bond_roads: borders and roads}
    panels:
      - {variable: largest_cluster, run: &nodes [site_borders, site_roads]}
      - {variable: largest_cluster, run: &links [bond_borders, bond_roads]}
      - {variable: susceptibility, run: *nodes, over: {run: *nodes, variable: critical, style: vertical, label: threshold}}
      - {variable: susceptibility, run: *links, over: {run: *links, variable: critical, style: vertical, label: threshold}}
