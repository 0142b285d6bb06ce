"""`random_models.Drawn` with the keys of real outbreaks added at random, and its twin in `reference_outbreaks`."""

import networkx as nx
import numpy as np
import pandas as pd
from random_models import Drawn
from reference_outbreaks import Outbreak

AGES = ["young", "adult", "old"]


class DrawnOutbreak(Drawn):
    def __init__(self, seed):
        super().__init__(seed)
        self.values, self.more = {}, {"series": {}, "switches": {}, "contacts": []}
        self.parameters, self.new_factors = {}, ["1"]
        self._draw_strata()
        self._draw_calendar()
        self._draw_transitions()
        self.keys |= {"parameters": self.parameters, "start_date": "2021-03-01"}
        used = str([self.model, self.keys.get("strata")])
        used += str(self.parameters["alarm"]) * ("alarm" in used)
        for name in [name for name in self.parameters if name not in used]:
            del self.parameters[name]

    def _draw_strata(self):
        rng, places, count = self.rng, len(self.people), self.rng.choice([1, 2, 3], p=[0.15, 0.45, 0.4])
        self.ages, self.by_age = AGES[:count] if count > 1 else [], self.people[None] + 0.0
        if not self.ages:
            return
        strata, group = {"groups": "band"}, np.arange(count)[:, None]
        if self.kind == "contacts":
            group = np.append(np.arange(count), rng.integers(count, size=places - count))
            nx.set_node_attributes(self.network, {i: AGES[g] for i, g in enumerate(group)}, "band")
        elif self.linked and self.maybe():  # head counts, of which some are 0
            self.by_age = rng.multinomial(self.people.astype(int), rng.dirichlet(np.ones(count), places)).T + 0.0
            for age, people in zip(self.ages, self.by_age, strict=True):
                nx.set_node_attributes(self.network, dict(enumerate(people.tolist())), f"n_{age}")
            strata = {"groups": {age: f"n_{age}" for age in self.ages}}
        else:
            shares = [0.3, 0.7] if count == 2 else [0.2, 0.5, 0.3]
            strata, self.by_age = {"groups": dict(zip(self.ages, shares, strict=True))}, np.outer(shares, self.people)
        frail = rng.integers(0, 5, count) / 4
        self.parameters["frail"] = {"age": dict(zip(self.ages[::-1], frail[::-1].tolist(), strict=True))}
        self.values |= {"frail": frail[group], "group": group}
        self.new_factors += ["frail"] * 2
        self.keys["strata"] = {"age": strata}

    def _draw_calendar(self):
        places = len(self.people) if self.linked and self.maybe() else 1
        steps, values = [2, 3, 7], self.rng.integers(0, 5, (3, places)) / 4
        table = {"date": np.repeat([f"2021-03-{1 + step:02}" for step in steps], places), "level": values.ravel()}
        table |= {"id": np.tile(np.arange(places), 3)} if places > 1 else {}
        self.parameters["cut"] = {"file": pd.DataFrame(table), "column": "level", "before": 1}
        self.more["series"]["cut"] = np.vstack([np.ones((2, places)), values[[0, 1, 1, 1, 1, 2]]])
        level = self.number(0.05, 0.2)
        tests = [
            (f"share(I) > {level}", f"previous(I) < {level / 2}"),
            ("t >= 2", "t >= 5"),
            (f"share(S) < {1 - level}", "0"),
        ]
        self.more["switches"]["alarm"] = when, until = tests[self.rng.integers(3)]
        self.parameters["alarm"] = {"when": when.replace("t >= 2", "t >= 2021-03-03"), "until": until}
        self.new_factors += ["cut", "(1 - 0.8 * alarm)"]
        if self.ages and not self.people_are_nodes and self.maybe(0.7):
            matrices = {name: self.rng.integers(0, 5, (len(self.ages),) * 2) / 6 for name in ("home", "school")}
            factor = self.factor()
            self.keys["strata"]["age"] |= {
                "contacts": {name: own.tolist() for name, own in matrices.items()},
                "times": {"school": factor},
            }
            self.more["contacts"] = [(matrices["home"], 1.0), (matrices["school"], factor)]

    def factor(self):
        return str(self.rng.choice(self.new_factors + ["z / 2"] * self.linked))

    def _draw_transitions(self):
        transitions, mixing = self.model["transitions"], self.model["mixing"]
        for spec in transitions.values():
            if "via" in spec:
                spec["via"] = {c: f"{w} * {self.factor()}" if self.maybe(0.3) else w for c, w in spec["via"].items()}
                spec |= {"susceptibility": self.factor()} if self.maybe() else {}
            elif self.maybe(0.3):
                spec["rate"] = f"({spec['rate']}) * (0.5 + 0.5 * {self.factor()})"
        for name in ("onset", "recovery"):
            if name in transitions and self.maybe(0.4):
                del transitions[name]["rate"]
                transitions[name]["duration"] = {
                    "mean": f"3.5 + {self.factor()}",
                    "shape": int(self.rng.integers(1, 4)),
                }
        scale = self.people.sum() / 20
        for name in ("vaccination", "imports", "waning"):
            if name in transitions and self.maybe(0.6):
                del transitions[name]["rate"]
                count = self.number(0.2, 3) * scale * (0.1 if name == "imports" else 1)
                by_node = f"{count / len(self.people)} * z" if self.linked else count
                transitions[name]["count"] = [count, by_node, f"{count} * (t >= 3)", f"{count} * alarm"][
                    self.rng.integers(4)
                ]
                transitions[name] |= (
                    {"order": self.ages[::-1][: self.rng.integers(1, 4)]} if self.ages and self.maybe() else {}
                )
        if "mobility" in mixing and not isinstance(mixing["mobility"], dict) and self.maybe():
            mixing["mobility"] = f"{mixing['mobility']} * {self.factor()}"
        first = self.model["initial"]["I"]
        if self.ages and isinstance(first, dict) and self.kind != "contacts" and self.maybe():
            first["age"] = self.ages[self.by_age[:, 0].argmax()]

    def with_whole_people(self):
        """A start that leaves nothing to chance."""
        self.model["initial"] = {"I": {"count": 1, "at": "0" if self.linked else "everyone"}}
        if self.kind != "contacts":
            self.model["initial"]["I"] |= {"count": 2} | (
                {"age": self.ages[self.by_age[:, 0].argmax()]} if self.ages else {}
            )
        return self

    def plain(self, x, imports=True):
        transitions = {name: spec for name, spec in self.model["transitions"].items() if imports or name != "imports"}
        model, columns = (
            self.model | {"parameters": {"x": x}, "transitions": transitions},
            {"z": self.z, "group": 0} | self.values,
        )
        groups = {age: g for g, age in enumerate(self.ages)}
        return Outbreak(
            model,
            self.flows,
            self.by_age,
            columns=columns,
            infected=self.infected,
            groups=groups,
            **self.more,
            **self.twin,
        )

    def arranged(self, array):
        """From metasim's [..., node, age, label] to the twin's [..., label, group, place]."""
        if not self.ages:
            return np.swapaxes(array, -1, -2)[..., None, :]
        array = np.swapaxes(array, -1, -3)
        return array.sum(axis=-2, keepdims=True) if self.kind == "contacts" else array
