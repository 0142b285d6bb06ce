"""From a System's transitions to the tables that Monte Carlo reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasim.mixing.rules import BRANCH, CONTACT, EXIT, MOBILITY, SCALING, VIA, Rule, Rules
from metasim.model.algebra import ONE
from metasim.model.expressions import Expr
from metasim.model.parameters import DYNAMIC, varies_by_place
from metasim.numerics.codegen import Module
from metasim.system.generating import Expressions
from metasim.system.system import System


@dataclass(frozen=True, eq=False)
class Tables:
    expressions: Expressions
    addresses: dict[str, int]
    rules: Rules


def _is_personal(system: System, rule: Rule) -> bool:
    by_place = rule.susceptibility is not None and varies_by_place(rule.susceptibility)
    paired = bool(system.setup.scenario and rule.transition.susceptibility) and system.mixing.density
    return system.mixing.commutes and (by_place or paired)


def make_tables(system: System) -> Tables:
    expressions, module = Expressions(system), Module(1)
    rules = plan_rules(system, expressions, lambda tree: tree)
    expressions.write(module)
    return Tables(expressions, module.compile(), rules())


def plan_rules(system: System, expressions: Expressions, view: Callable[[Expr], Expr]) -> Callable[[], Rules]:
    """Ask for a place for the `view` of each value. What it returns makes the tables, once the code is written."""

    def value(tree: Expr, capped: bool, as_hazard: bool = False) -> dict[str, Any]:
        return {"value": expressions.rate(view(tree), capped, as_hazard)}

    model, chances = system.model, not system.continuous
    exits, branches, contacts, via = (list[dict[str, Any]]() for _ in range(4))
    for number, rule in enumerate(system.rules):
        own: dict[str, Any] = {"transition": number, "contact": -1, "quota": -1}
        if rule.rate and rule.transition.counted:
            own |= {"quota": list(system.quotas).index(rule.transition)} | value(rule.rate, False)
        elif rule.rate:
            own |= value(rule.rate, chances, chances and system.mixing.persons)
        else:
            own["contact"], personal = len(contacts), _is_personal(system, rule)
            scaled = personal or bool(rule.susceptibility or system.scalings)
            span = {"first_via": len(via), "end_via": len(via) + len(rule.via)}
            contacts.append({"scaled": scaled, "personal": personal} | span | value(rule.susceptibility or ONE, False))
            for c, weight in rule.via.items():
                via.append(
                    {"compartment": c} | value(weight, system.via_is_chance, system.via_is_chance and not scaled)
                )
        own |= {"first_branch": len(branches), "end_branch": len(branches) + len(rule.targets)}
        own["varies"] = any(tree.kinds & DYNAMIC for tree in rule.causes())
        branches += [{"target": c, "value": expressions.rate(share, capped=True)} for c, share in rule.targets.items()]
        exits += [own | {"source": source} for source in rule.transition.sources]
    exits.sort(key=lambda row: row["source"])
    mobility = [value(tree, chances or system.mixing.commutes) for tree in system.mobility]
    scalings = [value(tree, False) for tree in system.scalings]

    def table(rows: list[dict[str, Any]], columns: np.dtype) -> np.ndarray:
        for row in rows:
            row["at"], row["stride"] = expressions.at(row["value"], system.shape.nodes) if "value" in row else (0, 0)
        return np.array([tuple(row[name] for name in columns.names or ()) for row in rows], columns)

    return lambda: Rules(
        shape=system.shape,
        density=system.mixing.density,
        exits=table(exits, EXIT),
        in_order=np.argsort([row["transition"] for row in exits], kind="stable"),
        branches=table(branches, BRANCH),
        contacts=table(contacts, CONTACT),
        via=table(via, VIA),
        scalings=table(scalings, SCALING),
        met_by=system.contacts.transpose(0, 2, 1).copy(),
        paired=bool(system.setup.scenario),
        mobility=table(mobility, MOBILITY),
        imported=np.array([bool(members & model.imported) for members in model.strains], bool),
        open_to_infection=np.isin(np.arange(len(model.compartments)), list(model.open_to_infection)),
    )
