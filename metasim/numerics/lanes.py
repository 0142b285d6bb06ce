"""Vector arithmetic, for kernels and for generated code.

A `Lanes` value is one number for each of several independent problems (sweep points, realizations or
draws). It compiles to the processor's vector instructions, so code reads like the equation for one
problem and solves many. Every operation is exact IEEE arithmetic on each lane alone: a lane's bits depend
neither on its neighbours nor on the width, and code compiles for any width, 1 included.

Each function here is a primitive: a few instructions that `lowering` teaches to numba. Called from Python on a
`Value`, it writes the same instructions into generated code.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

WIDTH = 16

Lanes = Any  # only compiled code holds these
Mask = Any
DOUBLE, BIT, INT32, INT64, ADDRESS = (
    ir.DoubleType(),
    ir.IntType(1),
    ir.IntType(32),
    ir.IntType(64),
    ir.IntType(8).as_pointer(),
)


class LaneArray:
    """A 1-D array of `Lanes`. In a kernel, `a[i]` is all lanes of one entry and `a[i, lane]` is one number."""

    def __init__(self, size: int, width: int) -> None:
        memory = np.zeros(size * width + 8)
        first = memory.ctypes.data
        start = -first % 64 // 8  # a vector must not straddle cache lines
        self.numbers = memory[start : start + size * width].reshape(size, width)
        self.address, self.size, self.width = first + 8 * start, size, width

    def __getitem__(self, index: Any) -> Any:
        return self.numbers[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        self.numbers[index] = value

    def __len__(self) -> int:
        return self.size

    def __reduce__(self) -> Any:
        raise TypeError("work space is made where it is used")


def vector(kind: Any, width: int) -> Any:
    """One lane is a plain number: LLVM handles vectors of one badly."""
    return kind if width == 1 else ir.VectorType(kind, width)


class Code:
    """What a primitive emits its instructions with. `features` are the processor's."""

    def __init__(self, builder: Any, width: int, features: str = "") -> None:
        self.b, self.width, self.features = builder, width, features
        self.doubles, self.words = vector(DOUBLE, width), vector(INT64, width)

    def lane(self, lanes: Any, lane: Any) -> Any:
        return lanes if self.width == 1 else self.b.extract_element(lanes, lane)

    def with_lane(self, lanes: Any, lane: Any, number: Any) -> Any:
        return number if self.width == 1 else self.b.insert_element(lanes, number, lane)

    def spread(self, number: Any) -> Any:
        if self.width == 1:
            return number
        single = self.b.insert_element(ir.Constant(self.doubles, ir.Undefined), number, INT32(0))
        return self.b.shuffle_vector(single, single, ir.Constant(ir.VectorType(INT32, self.width), None))

    def constant(self, value: float) -> Any:
        return ir.Constant(self.doubles, float(value) if self.width == 1 else [float(value)] * self.width)

    def word(self, value: int) -> Any:
        return ir.Constant(self.words, value if self.width == 1 else [value] * self.width)

    def declare(self, name: str, result: Any, arguments: list[Any]) -> Any:
        return self.b.module.globals.get(name) or ir.Function(self.b.module, ir.FunctionType(result, arguments), name)

    def call(self, name: str, *args: Any) -> Any:
        suffix = "f64" if self.width == 1 else f"v{self.width}f64"
        return self.b.call(self.declare(f"llvm.{name}.{suffix}", self.doubles, [self.doubles] * len(args)), args)

    def address(self, array: Any, index: Any, lane: Any = None) -> Any:
        offset = self.b.mul(index, INT64(self.width))
        return self.b.gep(self.b.extract_value(array, 0), [offset if lane is None else self.b.add(offset, lane)])

    def load(self, address: Any, kind: Any = None) -> Any:
        return self.b.load(self.b.bitcast(address, (kind or self.doubles).as_pointer()), align=8)

    def store(self, value: Any, address: Any) -> None:
        self.b.store(value, self.b.bitcast(address, value.type.as_pointer()), align=8)

    def picks(self, numbers: Any, indices: Any, start: Any) -> list[Any]:
        """The address of numbers[indices[start + lane]] for each lane."""
        places = (self.b.gep(indices, [self.b.add(start, INT64(lane))]) for lane in range(self.width))
        return [self.b.gep(numbers, [self.b.zext(self.b.load(place), INT64)]) for place in places]


class Value:
    """Lanes, or a mask of them, in code that is being written. x·y + z is fused: it is rounded once."""

    def __init__(self, code: Code, emitted: Any, factors: tuple[Value, Value] | None = None) -> None:
        self.code, self.emitted, self.factors = code, emitted, factors

    def like(self, other: Value | float) -> Value:
        return other if isinstance(other, Value) else Value(self.code, self.code.constant(other))

    def emit(self, instruction: str, other: Value | float, *first: str) -> Value:
        return Value(self.code, getattr(self.code.b, instruction)(*first, self.emitted, self.like(other).emitted))

    def __add__(self, other: Value | float) -> Value:
        if not isinstance(other, Value):
            return self if other == 0 else self + self.like(other)
        if other.factors:
            return fma(*other.factors, self)
        return fma(*self.factors, other) if self.factors else self.emit("fadd", other)

    def __sub__(self, other: Value | float) -> Value:
        return self + -other if self.factors or self.like(other).factors else self.emit("fsub", other)

    def __mul__(self, other: Value | float) -> Value:
        if not isinstance(other, Value) and other == 1:
            return self
        return Value(self.code, self.emit("fmul", other).emitted, (self, self.like(other)))

    def __neg__(self) -> Value:
        return -self.factors[0] * self.factors[1] if self.factors else Value(self.code, self.code.b.fneg(self.emitted))

    def __truediv__(self, other: Value | float) -> Value:
        return self.emit("fdiv", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Value:
        return -self if other == 0 else self.like(other) - self

    def __rtruediv__(self, other: float) -> Value:
        return self.like(other) / self

    def __abs__(self) -> Value:
        return Value(self.code, self.code.call("fabs", self.emitted))

    def __lt__(self, other: Value | float) -> Value:
        return self.emit("fcmp_ordered", other, "<")

    def __le__(self, other: Value | float) -> Value:
        return self.emit("fcmp_ordered", other, "<=")

    def __gt__(self, other: Value | float) -> Value:
        return self.emit("fcmp_ordered", other, ">")

    def __ge__(self, other: Value | float) -> Value:
        return self.emit("fcmp_ordered", other, ">=")

    def equals(self, other: Value | float) -> Value:
        return self.emit("fcmp_ordered", other, "==")

    def __and__(self, other: Value) -> Value:
        return self.emit("and_", other)

    def __or__(self, other: Value) -> Value:
        return self.emit("or_", other)

    def __invert__(self) -> Value:
        return Value(self.code, self.code.b.not_(self.emitted))


# A function, its signature, and what emits it. The letters of a signature such as `vv>m` are: v lanes (or a number,
# spread over them), m a mask, a an array of lanes, w any of those three, i an integer, f a float, b a truth value,
# p a pair of integers, n a NumPy array, s a Struct.
PRIMITIVES: list[tuple[Any, str, Callable[..., Any]]] = []


def primitive(function: Any, signature: str, emit: Callable[..., Any]) -> None:
    PRIMITIVES.append((function, signature, emit))


def named(signature: str, emit: Callable[..., Any]) -> Callable[..., Any]:
    """A new function."""

    def function(*args: Any) -> Value:
        first = next(arg for arg in args if isinstance(arg, Value))
        return Value(first.code, emit(first.code, *(first.like(arg).emitted for arg in args)))

    primitive(function, signature, emit)
    return function


def traced(function: Callable[[Value], Value]) -> Callable[..., Any]:
    """A primitive that is written in terms of others."""
    return named("v>v", lambda code, x: function(Value(code, x)).emitted)


def _instruction(name: str, *first: str) -> Callable[..., Any]:
    return lambda c, *args: getattr(c.b, name)(*first, *args)


for _name, _op in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    primitive(getattr(operator, _name), "vv>v", _instruction(_op))
    primitive(getattr(operator, f"i{_name}"), "vv>v", _instruction(_op))
for _name, _op in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    primitive(getattr(operator, _name), "vv>m", _instruction("fcmp_ordered", _op))
primitive(operator.ne, "vv>m", _instruction("fcmp_unordered", "!="))
for _name in ("and", "or"):
    primitive(getattr(operator, f"{_name}_"), "mm>m", _instruction(f"{_name}_"))
    primitive(getattr(operator, f"i{_name}"), "mm>m", _instruction(f"{_name}_"))
primitive(operator.invert, "m>m", _instruction("not_"))
primitive(operator.neg, "v>v", _instruction("fneg"))
primitive(abs, "v>v", lambda c, x: c.call("fabs", x))

primitive(len, "a>i", lambda c, a: c.b.extract_value(a, 1))
primitive(operator.getitem, "ai>v", lambda c, a, i: c.load(c.address(a, i)))
primitive(operator.setitem, "aiv>", lambda c, a, i, x: c.store(x, c.address(a, i)))
primitive(operator.getitem, "ap>f", lambda c, a, at: c.b.load(c.address(a, *at)))
primitive(operator.setitem, "apf>", lambda c, a, at, x: c.b.store(x, c.address(a, *at)))
primitive(operator.getitem, "vi>f", Code.lane)


def _bits(c: Code, mask: Any) -> Any:
    return c.b.zext(c.b.bitcast(mask, ir.IntType(c.width)), INT64)


def _gather(c: Code, numbers: Any, indices: Any, start: Any, _: Any) -> Any:
    lanes = ir.Constant(c.doubles, ir.Undefined)
    for lane, address in enumerate(c.picks(numbers, indices, start)):
        lanes = c.b.insert_element(lanes, c.b.load(address), INT32(lane))
    return lanes


def _scatter(c: Code, numbers: Any, indices: Any, start: Any, lanes: Any) -> None:
    for lane, address in enumerate(c.picks(numbers, indices, start)):
        c.b.store(c.b.extract_element(lanes, INT32(lane)), address)


def _count_from(c: Code, start: Any) -> Any:
    whole = ir.VectorType(INT32, c.width)
    single = c.b.insert_element(ir.Constant(whole, ir.Undefined), c.b.trunc(start, INT32), INT32(0))
    return c.b.add(
        c.b.shuffle_vector(single, single, ir.Constant(whole, None)), ir.Constant(whole, list(range(c.width)))
    )


def _pack(c: Code, queue: Any, end: Any, indices: Any, mask: Any) -> Any:
    """Write the indices where `mask` holds from queue[end] on, and count them. It may overwrite a vector's length."""
    if "+avx512f" in c.features and c.width == 16:
        compress = c.declare("llvm.x86.avx512.mask.compress.v16i32", indices.type, [indices.type] * 2 + [mask.type])
        c.b.store(
            c.b.call(compress, [indices, indices, mask]),
            c.b.bitcast(c.b.gep(queue, [end]), indices.type.as_pointer()),
            align=4,
        )
        return c.b.ctpop(_bits(c, mask))
    count, bits = INT64(0), _bits(c, mask)
    for lane in range(c.width):
        c.b.store(c.b.extract_element(indices, INT32(lane)), c.b.gep(queue, [c.b.add(end, count)]))
        count = c.b.add(count, c.b.and_(c.b.lshr(bits, INT64(lane)), INT64(1)))
    return count


def _requeue(c: Code, queue: Any, end: Any, start: Any, mask: Any) -> Any:
    address = c.b.bitcast(c.b.gep(queue, [start]), ir.VectorType(INT32, c.width).as_pointer())
    return _pack(c, queue, end, c.b.load(address, align=4), mask)


def _pick(c: Code, numbers: Any, indices: Any) -> Any:
    lanes = ir.Constant(c.doubles, ir.Undefined)
    for lane in range(c.width):
        index = c.b.fptosi(c.lane(indices, INT32(lane)), INT64)
        index = c.b.select(c.b.icmp_signed("<", index, INT64(0)), INT64(0), index)
        lanes = c.with_lane(lanes, INT32(lane), c.b.load(c.b.gep(numbers, [index])))
    return lanes


def _invoke(c: Code, address: Any, struct: Any, first: Any, second: Any, flag: Any) -> None:
    arguments = [struct, c.b.extract_value(first, 0), c.b.extract_value(second, 0), flag]
    c.b.call(c.b.inttoptr(address, GENERATED.as_pointer()), arguments)


def _tail(c: Code, array: Any, start: Any) -> Any:
    size = c.b.sub(c.b.extract_value(array, 1), start)
    return c.b.insert_value(c.b.insert_value(array, c.address(array, start), 0), size, 1)


width = named("w>i", lambda c, _: INT64(c.width))
full = named("wv>v", lambda c, _, x: x)  # full(like, x): x in every lane
tail = named("ai>a", _tail)  # tail(a, start): a[start:]
where = named("mvv>v", _instruction("select"))
minimum = named("vv>v", lambda c, x, y: c.b.select(c.b.fcmp_ordered("<", x, y), x, y))
maximum = named("vv>v", lambda c, x, y: c.b.select(c.b.fcmp_ordered(">", x, y), x, y))
fma = named("vvv>v", lambda c, x, y, z: c.call("fma", x, y, z))  # x·y + z, rounded once
sqrt = named("v>v", lambda c, x: c.call("sqrt", x))
floor = named("v>v", lambda c, x: c.call("floor", x))
some = named("m>b", lambda c, mask: c.b.icmp_unsigned("!=", _bits(c, mask), INT64(0)))
holds = named("mi>i", lambda c, mask, lane: c.b.and_(c.b.lshr(_bits(c, mask), lane), INT64(1)))  # 1 or 0

# Between lanes and plain float64 arrays. `indices` are uint32.
load = named("niw>v", lambda c, numbers, start, _: c.load(c.b.gep(numbers, [start])))
store = named("niv>", lambda c, numbers, start, x: c.store(x, c.b.gep(numbers, [start])))
gather = named("nniw>v", _gather)  # gather(numbers, indices, start, like)
scatter = named("nniv>", _scatter)  # scatter(numbers, indices, start, x)

# Append to queue[:end] those of start, start + 1, ... (or of queue[start:]) where a mask holds; give how many.
enqueue = named("niim>i", lambda c, queue, end, start, mask: _pack(c, queue, end, _count_from(c, start), mask))
requeue = named("niim>i", _requeue)
lane_numbers = named("w>v", lambda c, _: ir.Constant(c.doubles, [float(lane) for lane in range(c.width)]))
with_lane = named("vif>v", Code.with_lane)  # x, with one lane set
pick = named("nv>v", _pick)  # pick(numbers, indices): numbers[index] in each lane; the first for an index under 0

# Call generated code: invoke(address, struct, array, array, flag).
GENERATED = ir.FunctionType(ir.VoidType(), [ADDRESS, DOUBLE.as_pointer(), DOUBLE.as_pointer(), INT64])
invoke = named("isaai>", _invoke)
