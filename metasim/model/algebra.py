"""Building expression trees from other trees, and their derivatives."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

from metasim.model.expressions import OPERATIONS, Expr, apply, number, walk

Term = Expr | float
ZERO, ONE = number(0), number(1)
COMPARISONS = ("less", "at_most", "equal", "unequal")


def call(op: str, *terms: Term) -> Expr:
    return apply(op, *(term if isinstance(term, Expr) else number(term) for term in terms))


def is_zero(term: Term) -> bool:
    return term.key == ZERO.key if isinstance(term, Expr) else term == 0


def plus(*terms: Term) -> Expr:
    return reduce(lambda a, b: b if is_zero(a) else a if is_zero(b) else call("add", a, b), map(_tree, terms), ZERO)


def minus(a: Term, b: Term) -> Expr:
    return _tree(a) if is_zero(b) else call("subtract", a, b)


def times(*terms: Term) -> Expr:
    """A factor that is the number 0 makes the product 0, whatever the others are."""
    factors = [tree for tree in map(_tree, terms) if tree.key != ONE.key] or [ONE]
    return ZERO if any(map(is_zero, factors)) else reduce(lambda a, b: call("multiply", a, b), factors)


def over(a: Term, b: Term) -> Expr:
    return ZERO if is_zero(a) else call("divide", a, b)


def least(*terms: Term) -> Expr:
    return reduce(lambda a, b: call("min", a, b), _distinct(terms))


def greatest(*terms: Term) -> Expr:
    return reduce(lambda a, b: call("max", a, b), _distinct(terms))


def less(a: Term, b: Term) -> Expr:
    return call("less", a, b)


def at_most(a: Term, b: Term) -> Expr:
    return call("at_most", a, b)


def negation(truth: Expr) -> Expr:
    return minus(1, truth)


def where(test: Expr, yes: Term, no: Term) -> Expr:
    if test.op == "number" or _tree(yes).key == _tree(no).key:
        return _tree(no if test.value == 0 else yes)
    return call("where", test, yes, no)


def _tree(term: Term) -> Expr:
    return term if isinstance(term, Expr) else number(term)


def _distinct(terms: tuple[Term, ...]) -> list[Expr]:
    return list({tree.key: tree for tree in map(_tree, terms)}.values())


def derivative(tree: Expr, of_leaf: Callable[[Expr], Expr]) -> Expr:
    """The tree's rate of change between its jumps and kinks, given each leaf's."""
    known: dict[str, Expr] = {}
    for node in walk([tree]):
        if node.op not in OPERATIONS:
            known[node.key] = of_leaf(node)
        else:
            rates = [known[arg.key] for arg in node.args]
            known[node.key] = ZERO if all(map(is_zero, rates)) else _chain_rule(node, rates)
    return known[tree.key]


def _chain_rule(node: Expr, rates: list[Expr]) -> Expr:
    a, b, da, db = node.args[0], node.args[-1], rates[0], rates[-1]
    match node.op:
        case "add":
            return plus(da, db)
        case "subtract":
            return minus(da, db)
        case "multiply":
            return plus(times(da, b), times(a, db))
        case "divide":
            return over(minus(da, times(node, db)), b)
        case "power":
            return plus(times(b, call("power", a, minus(b, 1)), da), times(node, call("log", a), db))
        case "exp":
            return times(node, da)
        case "log":
            return over(da, a)
        case "sqrt":
            return over(da, times(2, node))
        case "sin":
            return times(call("cos", a), da)
        case "cos":
            return times(-1, call("sin", a), da)
        case "abs":
            return where(less(a, 0), times(-1, da), da)
        case "min" | "max":
            return where(less(a, b) if node.op == "min" else less(b, a), da, db)
        case "where":
            return where(a, rates[1], rates[2])
    assert node.op in (*COMPARISONS, "floor"), node.op
    return ZERO
