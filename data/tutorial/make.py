"""Writes this folder's three files. All are synthetic: the towns do not exist, and the cases are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

import metasim

R0, REPORTED, OVERDISPERSION = 2.2, 0.3, 0.05
TOWNS = pd.DataFrame(
    [
        ("T01", "Port Alder", 210_000, 44.02, -30.42, "coast"),
        ("T02", "Birchby", 46_000, 44.16, -30.31, "coast"),
        ("T03", "Cedar Bay", 68_000, 43.84, -30.33, "coast"),
        ("T04", "Damson", 23_000, 44.03, -30.16, "valley"),
        ("T05", "Elmford", 125_000, 44.11, -29.92, "valley"),
        ("T06", "Firbank", 31_000, 43.90, -29.98, "valley"),
        ("T07", "Gorsey", 18_000, 44.31, -30.03, "valley"),
        ("T08", "Hazelton", 54_000, 44.22, -29.58, "hills"),
        ("T09", "Ivy Cross", 12_000, 43.97, -29.64, "hills"),
        ("T10", "Juniper", 9_000, 43.76, -29.49, "hills"),
    ],
    columns=["id", "name", "population", "latitude", "longitude", "region"],
)

people, km = TOWNS.population.to_numpy(), TOWNS[["latitude", "longitude"]].to_numpy() * [111, 80]
distance = np.linalg.norm(km[:, None] - km, axis=2)
gravity = np.rint(0.3 * np.outer(people, (people / 1e5) ** 0.7) * np.exp(-distance / 9)).astype(int) * (distance > 0)
origin, destination = np.nonzero(gravity >= 5)
ids = TOWNS.id.to_numpy()
commuters = pd.DataFrame(
    {"origin": ids[origin], "destination": ids[destination], "commuters": gravity[origin, destination]}
)

experiment = {
    "model": "seir",
    "network": {"edges": commuters, "nodes": TOWNS, "stayers": "rest"},
    "mixing": {"kind": "commuting", "mobility": 1},
    "parameters": {"r0": R0},
    "initial": {"I": {"count": 50, "at": "T01"}},
    "runs": {"ode": {"steps": 42, "measure": "incidence"}},
}
expected = REPORTED * metasim.run(experiment)["ode"].incidence.sel(transition="onset").values[1:]
counts = np.random.default_rng(1).negative_binomial(1 / OVERDISPERSION, 1 / (1 + OVERDISPERSION * expected))
cases = pd.DataFrame({"date": pd.date_range("2025-01-07", periods=len(counts)), "cases": counts})

for name, table in {"towns": TOWNS, "commuters": commuters, "cases": cases}.items():
    table.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, lineterminator="\n")
