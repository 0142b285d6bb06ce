"""Expressions: parsed against a whitelist into a tree, and evaluated with NumPy. No text is executed."""

from __future__ import annotations

import ast
import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from metasim import limits
from metasim.config.fields import as_date, spelled
from metasim.errors import InputError, Place, suggest

CERTAIN = 1e30  # the hazard of a sure event: finite, so that no one present still means no risk


def _hazard(chance: Any) -> Any:
    """The h with 1 − chance = exp(−h). Hazards add up where chances would multiply."""
    return np.minimum(-np.log1p(-np.minimum(chance, 1.0)), CERTAIN)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add, "subtract": np.subtract, "multiply": np.multiply, "divide": np.divide, "power": np.power,
    "less": np.less, "at_most": np.less_equal, "equal": np.equal, "unequal": np.not_equal,
    "min": np.minimum, "max": np.maximum, "abs": np.abs, "sqrt": np.sqrt,
    "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "floor": np.floor,
    "where": lambda test, yes, no: np.where(test != 0, yes, no), "hazard": _hazard,
}  # fmt: skip
_ARGUMENTS = {"exp": 1, "log": 1, "sqrt": 1, "sin": 1, "cos": 1, "abs": 1, "where": 3, "min": 2, "max": 2}
CONSTANTS = {"pi": np.pi, "inf": np.inf}
MODEL_CALLS = ("share", "previous", "threshold")

_BINARY = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_COMPARE = {ast.Lt: "less", ast.LtE: "at_most", ast.Eq: "equal", ast.NotEq: "unequal"}
_MIRRORED = {ast.Gt: "less", ast.GtE: "at_most"}
_TOKEN = re.compile(r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)")
_LITERAL = re.compile(r""""[^"]*"|'[^']*'|(?<![\w.])(?:19|20)[0-9]{2}-[0-9]{1,2}-[0-9]{1,2}(?![\w.])""")
_YEAR, _MONTH, _DAY = "(?:19|20)[0-9]{2}", "(?:0[1-9]|1[0-2])", "(?:0[1-9]|[12][0-9]|3[01])"
_DATE = re.compile(
    rf"(?<![\w.])(?:{_YEAR}-(?:{_MONTH}|[1-9])-(?:{_DAY}|[1-9])|{_YEAR}/{_MONTH}/{_DAY}|{_DAY}([-/]){_DAY}\1{_YEAR})(?![\w.])"
)
_GRAMMAR = "an expression holds numbers, names, + - * / **, comparisons, and " + " ".join(_ARGUMENTS)


@dataclass(frozen=True, eq=False)
class Expr:
    """A node of the tree: one of OPERATIONS on `args`, or else a leaf that `value` identifies."""

    op: str
    args: tuple[Expr, ...] = ()
    value: Any = None
    keywords: tuple[tuple[str, Expr], ...] = ()
    key: str = field(init=False)  # equal for equal trees
    kinds: frozenset[str] = field(init=False)  # the ops of all its leaves
    depth: int = field(init=False)
    terms: int = field(init=False)

    def __post_init__(self) -> None:
        parts = self.children()
        identity = (self.op, self.value, [name for name, _ in self.keywords], [part.key for part in parts])
        own = frozenset(() if self.op in OPERATIONS else (self.op,))
        own |= {"column"} if self.op == "choice" or getattr(self.value, "by_node", False) else set()
        object.__setattr__(self, "key", hashlib.sha256(repr(identity).encode()).hexdigest())
        object.__setattr__(self, "kinds", own.union(*(part.kinds for part in parts)))
        object.__setattr__(self, "depth", 1 + max((part.depth for part in parts), default=0))
        object.__setattr__(self, "terms", 1 + sum(part.terms for part in parts))

    def children(self) -> list[Expr]:
        return [*self.args, *(part for _, part in self.keywords)]

    def find(self, op: str) -> Iterator[Expr]:
        """Every distinct leaf of one kind."""
        seen, waiting = set(), [self]
        while waiting:
            node = waiting.pop()
            if op in node.kinds and node.key not in seen:
                seen.add(node.key)
                waiting += reversed(node.children())
                if node.op == op:
                    yield node


def number(value: float) -> Expr:
    return Expr("number", value=float(value))


def apply(op: str, *args: Expr) -> Expr:
    """An operation on trees, done at once if they are all numbers."""
    if op == "where" and args[0].op == "number":
        return args[1] if args[0].value != 0 else args[2]
    tree = Expr(op, args)
    return number(evaluate(tree, lambda leaf: leaf.value)) if tree.kinds == {"number"} else tree


def walk(trees: Iterable[Expr], opens: Callable[[Expr], bool] = lambda _: True) -> Iterator[Expr]:
    """Every distinct operation and leaf, each after its arguments. An operation that `opens` refuses is a leaf."""
    seen: set[str] = set()
    waiting = [(tree, False) for tree in reversed(list(trees))]
    while waiting:
        node, opened = waiting.pop()
        if opened:
            yield node
        elif node.key not in seen:
            seen.add(node.key)
            waiting.append((node, True))
            waiting += [(arg, False) for arg in reversed(node.args if node.op in OPERATIONS and opens(node) else ())]


def substitute(tree: Expr, leaf: Callable[[Expr], Expr]) -> Expr:
    """The tree with each leaf replaced."""
    new: dict[str, Expr] = {}
    for node in walk([tree]):
        new[node.key] = apply(node.op, *(new[arg.key] for arg in node.args)) if node.op in OPERATIONS else leaf(node)
    return new[tree.key]


def evaluate(tree: Expr, leaf: Callable[[Expr], Any]) -> Any:
    """The tree's value, given each leaf's. Values broadcast; an impossible one is NaN."""
    known: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk([tree]):
            if node.op in OPERATIONS:
                known[node.key] = np.asarray(OPERATIONS[node.op](*(known[arg.key] for arg in node.args)), np.float64)
            else:
                known[node.key] = node.value if node.op == "number" else leaf(node)
    return known[tree.key]


def parse(formula: float | str, place: Place, calls: Collection[str] = MODEL_CALLS) -> Expr:
    """A tree whose leaves are `number`, `name` and `call` (of one of `calls`, kept for the caller). With any `calls`,
    they may also be a `date`, or a `label` in quotes."""
    if not isinstance(formula, str):
        return number(formula)
    if len(formula) > limits.EXPRESSION_LENGTH:
        cause = f"the expression is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters"
        raise InputError(place, cause, "split it into parameters")
    return _Parser(formula, place, calls).parse()


class _Parser:
    def __init__(self, text: str, place: Place, calls: Collection[str]) -> None:
        self.text, self.place, self.calls = text, place, calls
        self.tokens: list[float | str | Expr] = []

    def fail(self, cause: str, fix: str = _GRAMMAR) -> InputError:
        return InputError(self.place, f"in '{self.text:.120}': {cause}", fix)

    def stand_in(self, match: re.Match[str]) -> str:
        """Python's parser sees numbered stand-ins only, so `lambda` is a name like any other."""
        if match[0] in ("and", "or", "not"):
            return f" {match[0]} "
        self.tokens.append(float(match[0]) if match["number"] else spelled(match[0]))
        return f" _{len(self.tokens) - 1} "

    def literal(self, text: str) -> str:
        quoted = text[0] in "\"'"
        if not (quoted or as_date(text)):
            raise self.fail(f"there is no date {text}", "if it is arithmetic, put spaces around its signs")
        self.tokens.append(Expr("label", value=text[1:-1]) if quoted else Expr("date", value=as_date(text)))
        return f" _{len(self.tokens) - 1} "

    def plain(self, text: str) -> str:
        if date := _DATE.search(text):
            fix = "write it as 2020-03-15; if it is arithmetic, put spaces around its signs"
            raise self.fail(f"{date[0]} is a date, and an expression would read it as arithmetic", fix)
        return _TOKEN.sub(self.stand_in, " ".join(text.split()))

    def parse(self) -> Expr:
        text, end = "", 0
        for match in _LITERAL.finditer(self.text) if self.calls else ():
            text, end = text + self.plain(self.text[end : match.start()]) + self.literal(match[0]), match.end()
        text += self.plain(self.text[end:])
        text = text.replace("^", "**").replace("−", "-").replace("·", "*").strip()
        if stray := re.search(r"[^\w\s+\-*/()<>=!,]", text):
            raise self.fail(f"{stray[0]!r} is not allowed")
        try:
            return self.convert(ast.parse(text, mode="eval").body, 1)
        except (SyntaxError, MemoryError, RecursionError):
            raise self.fail("this is not a valid expression") from None

    def token(self, node: ast.AST) -> float | str | Expr | None:
        return self.tokens[int(node.id[1:])] if isinstance(node, ast.Name) else None

    def convert(self, node: ast.AST, depth: int) -> Expr:
        if depth > limits.EXPRESSION_DEPTH:
            raise self.fail(f"nested deeper than the limit of {limits.EXPRESSION_DEPTH}", "simplify it")

        def inner(child: ast.AST) -> Expr:
            return self.convert(child, depth + 1)

        def truth(child: ast.AST) -> Expr:
            return apply("unequal", inner(child), number(0))

        match node:
            case ast.Name():
                token = self.token(node)
                if isinstance(token, Expr):
                    return token
                return number(token) if isinstance(token, float) else Expr("name", value=token)
            case ast.BinOp(left, op, right) if type(op) in _BINARY:
                a, b = inner(left), inner(right)
                if isinstance(op, ast.Pow) and b.op == "number" and not abs(b.value) <= limits.EXPONENT:
                    raise self.fail(f"an exponent passes the limit of {limits.EXPONENT:,}", "use exp and log")
                return apply(_BINARY[type(op)], a, b)
            case ast.UnaryOp(ast.UAdd(), operand):
                return inner(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return apply("subtract", number(0), inner(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return apply("equal", inner(operand), number(0))
            case ast.BoolOp(op, values):
                return _fold("min" if isinstance(op, ast.And) else "max", [truth(value) for value in values])
            case ast.Compare(left, ops, rest) if all(type(op) in _COMPARE | _MIRRORED for op in ops):
                sides = [inner(side) for side in (left, *rest)]
                tests = [
                    apply(_COMPARE[type(op)], a, b) if type(op) in _COMPARE else apply(_MIRRORED[type(op)], b, a)
                    for op, a, b in zip(ops, sides, sides[1:], strict=False)
                ]
                return _fold("min", tests)
            case ast.Call(function, args, keywords) if isinstance(self.token(function), str):
                if any(k.arg is None or not isinstance(self.tokens[int(k.arg[1:])], str) for k in keywords):
                    raise self.fail("an argument is a value, or name=value")
                named = tuple((str(self.tokens[int(str(k.arg)[1:])]), inner(k.value)) for k in keywords)
                return self.call(str(self.token(function)), [inner(arg) for arg in args], named)
            case ast.Tuple():
                raise self.fail("a comma is out of place", "write decimals with a point, as in 0.25")
        raise self.fail("this kind of expression is not allowed")

    def call(self, name: str, args: list[Expr], keywords: tuple[tuple[str, Expr], ...]) -> Expr:
        many = name in ("min", "max")
        if name in self.calls and not (many and len(args) > 1):
            return Expr("call", tuple(args), name, keywords)
        if name not in _ARGUMENTS:
            raise self.fail(
                f"unknown function '{name}'", suggest(name, list(dict.fromkeys([*_ARGUMENTS, *self.calls])))
            )
        if keywords or len(args) < _ARGUMENTS[name] or (len(args) > _ARGUMENTS[name] and not many):
            wanted = f"{_ARGUMENTS[name]}{' or more' if many else ''}"
            raise self.fail(f"{name}() takes {wanted} unnamed argument(s), not {len(args)}")
        return _fold(name, args) if many else apply(name, *args)


def _fold(op: str, trees: list[Expr]) -> Expr:
    if len(trees) > 4:  # by halves, which keeps the tree shallow
        trees = [_fold(op, trees[: len(trees) // 2]), _fold(op, trees[len(trees) // 2 :])]
    return reduce(lambda a, b: apply(op, a, b), trees)


def total(trees: list[Expr]) -> Expr:
    return _fold("add", trees) if trees else number(0)
