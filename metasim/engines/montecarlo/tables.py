"""From a System's transitions to the tables that Monte Carlo reads."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from metasim.mixing.rules import BRANCH, CONTACT, EXIT, MOBILITY, SCALING, VIA, Rule, Rules
from metasim.model.algebra import ONE
from metasim.model.parameters import DYNAMIC, varies_by_place
from metasim.numerics.codegen import Module
from metasim.system.program import Expressions, Place
from metasim.system.system import System


@dataclass(frozen=True, eq=False)
class Tables:
    expressions: Expressions
    addresses: dict[str, int]
    rules: Rules


def _contact(system: System, rule: Rule, expressions: Expressions) -> dict[str, Any]:
    by_place = rule.susceptibility is not None and varies_by_place(rule.susceptibility)
    paired = bool(system.setup.scenario and rule.transition.susceptibility) and system.mixing.density
    personal = system.mixing.commutes and (by_place or paired)
    scaled = personal or bool(rule.susceptibility or system.scalings)
    return {"scaled": scaled, "personal": personal, "value": expressions.rate(rule.susceptibility or ONE, False)}


def make_tables(system: System) -> Tables:
    model, expressions, module = system.model, Expressions(system), Module(1)
    exits, branches, contacts, via = ([] for _ in range(4))  # type: ignore[var-annotated]
    for number, rule in enumerate(system.rules):
        own: dict[str, Any] = {"transition": number, "contact": -1, "quota": -1, "value": Place(0, False)}
        if rule.rate and rule.transition.counted:
            own |= {"quota": list(system.quotas).index(rule.transition), "value": expressions.rate(rule.rate, False)}
        elif rule.rate:
            own["value"] = expressions.rate(rule.rate, capped=True, as_hazard=system.mixing.persons)
        else:
            own["contact"] = len(contacts)
            contacts.append(
                _contact(system, rule, expressions) | {"first_via": len(via), "end_via": len(via) + len(rule.via)}
            )
            as_hazard = system.via_is_chance and not contacts[-1]["scaled"]
            for c, weight in rule.via.items():
                via.append({"compartment": c, "value": expressions.rate(weight, system.via_is_chance, as_hazard)})
        own |= {"first_branch": len(branches), "end_branch": len(branches) + len(rule.targets)}
        own["varies"] = any(tree.kinds & DYNAMIC for tree in rule.causes())
        branches += [{"target": c, "value": expressions.rate(share, capped=True)} for c, share in rule.targets.items()]
        exits += [own | {"source": source} for source in rule.transition.sources]
    mobility = [{"value": expressions.rate(tree, capped=True)} for tree in system.mobility]
    scalings = [{"value": expressions.rate(tree, capped=False)} for tree in system.scalings]
    expressions.write(module)

    def table(rows: list[dict[str, Any]], columns: np.dtype) -> np.ndarray:
        for row in rows:
            row["at"], row["stride"] = expressions.at(row["value"], system.shape.nodes) if "value" in row else (0, 0)
        return np.array([tuple(row[name] for name in columns.names or ()) for row in rows], columns)

    exits.sort(key=lambda row: row["source"])
    rules = Rules(
        shape=system.shape,
        density=system.mixing.density,
        exits=table(exits, EXIT),
        in_order=np.argsort([row["transition"] for row in exits], kind="stable"),
        scalings=table(scalings, SCALING),
        met_by=system.contacts.transpose(0, 2, 1).copy(),
        paired=bool(system.setup.scenario),
        branches=table(branches, BRANCH),
        contacts=table(contacts, CONTACT),
        via=table(via, VIA),
        mobility=table(mobility, MOBILITY),
        imported=np.array([bool(members & model.imported) for members in model.strains], bool),
        open_to_infection=np.isin(np.arange(len(model.compartments)), list(model.open_to_infection)),
    )
    return Tables(expressions, module.compile(), rules)
