"""Vector arithmetic for kernels.

A `Lanes` value is one number for each of several independent problems (sweep points, realizations or
draws). It compiles to the processor's vector instructions, so a kernel reads like the equation for one
problem and solves many. Every operation is exact IEEE arithmetic on each lane alone: a lane's bits depend
neither on its neighbours nor on the width, and a kernel compiles for any width, 1 included.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import NativeValue, lower_builtin, models, register_model, type_callable, typeof_impl, unbox

WIDTH = 16

Lanes = Any  # only kernels hold these
Mask = Any
_DOUBLE, _BIT, _INT32, _INT64 = ir.DoubleType(), ir.IntType(1), ir.IntType(32), ir.IntType(64)


class LaneArray:
    """A 1-D array of `Lanes`. In a kernel, `a[i]` is all lanes of one entry and `a[i, lane]` is one number."""

    def __init__(self, size: int, width: int) -> None:
        memory = np.zeros(size * width + 8)
        start = -memory.ctypes.data % 64 // 8  # a vector must not straddle cache lines
        self.numbers = memory[start : start + size * width].reshape(size, width)
        self.address, self.size, self.width = self.numbers.ctypes.data, size, width

    def __getitem__(self, index: Any) -> Any:
        return self.numbers[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        self.numbers[index] = value

    def __len__(self) -> int:
        return self.size


class _Wide(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")


class LanesType(_Wide):
    pass


class MaskType(_Wide):
    pass


class LaneArrayType(_Wide):
    pass


@register_model(LanesType)
@register_model(MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Wide) -> None:
        super().__init__(manager, kind, ir.VectorType(_BIT if isinstance(kind, MaskType) else _DOUBLE, kind.width))


@register_model(LaneArrayType)
class _ArrayModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Wide) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(types.float64)), ("size", types.intp)])


typeof_impl.register(LaneArray)(lambda array, _: LaneArrayType(array.width))


@unbox(LaneArrayType)
def _unbox(kind: _Wide, array: Any, c: Any) -> NativeValue:
    def whole(name: str) -> Any:
        attribute = c.pyapi.object_getattr_string(array, name)
        value = c.unbox(types.intp, attribute).value
        c.pyapi.decref(attribute)
        return value

    parts = c.builder.inttoptr(whole("address"), _DOUBLE.as_pointer()), whole("size")
    return NativeValue(cgutils.make_anonymous_struct(c.builder, parts, c.context.get_value_type(kind)))


class Code:
    """What a primitive emits its instructions with."""

    def __init__(self, context: Any, builder: Any, width: int) -> None:
        self.context, self.b, self.width = context, builder, width
        self.doubles, self.words = ir.VectorType(_DOUBLE, width), ir.VectorType(_INT64, width)

    def spread(self, number: Any) -> Any:
        single = self.b.insert_element(ir.Constant(self.doubles, ir.Undefined), number, _INT32(0))
        return self.b.shuffle_vector(single, single, ir.Constant(ir.VectorType(_INT32, self.width), None))

    def word(self, value: int) -> Any:
        return ir.Constant(self.words, [value] * self.width)

    def call(self, name: str, *args: Any) -> Any:
        signature = ir.FunctionType(self.doubles, [self.doubles] * len(args))
        return self.b.call(
            cgutils.get_or_insert_function(self.b.module, signature, f"llvm.{name}.v{self.width}f64"), args
        )

    def address(self, array: Any, index: Any, lane: Any = None) -> Any:
        offset = self.b.mul(index, _INT64(self.width))
        return self.b.gep(self.b.extract_value(array, 0), [offset if lane is None else self.b.add(offset, lane)])

    def load(self, address: Any, kind: Any = None) -> Any:
        return self.b.load(self.b.bitcast(address, (kind or self.doubles).as_pointer()), align=8)

    def store(self, value: Any, address: Any) -> None:
        self.b.store(value, self.b.bitcast(address, value.type.as_pointer()), align=8)

    def picks(self, numbers: Any, indices: Any, start: Any) -> list[Any]:
        """The address of numbers[indices[start + lane]] for each lane."""
        places = (self.b.gep(indices, [self.b.add(start, _INT64(lane))]) for lane in range(self.width))
        return [self.b.gep(numbers, [self.b.zext(self.b.load(place), _INT64)]) for place in places]


# The letters of a primitive's signature. `v` takes a plain number too, and spreads it over the lanes.
_ACCEPTS: dict[str, tuple[type, ...]] = {
    "v": (LanesType, types.Number), "m": (MaskType,), "a": (LaneArrayType,), "w": (_Wide,),
    "i": (types.Integer,), "f": (types.Number,), "p": (types.BaseTuple,), "n": (types.Array,),
}  # fmt: skip


def primitive(function: Any, signature: str, emit: Callable[..., Any]) -> Any:
    """Teach numba `function` for arguments that match a signature such as `vv>m`."""
    letters, result = signature.split(">")

    def typed(*args: Any) -> Any:
        widths = {arg.width for arg in args if isinstance(arg, _Wide)}
        if len(widths) != 1 or not all(isinstance(a, _ACCEPTS[k]) for a, k in zip(args, letters, strict=True)):
            return None
        wide = {"v": LanesType, "m": MaskType, "a": LaneArrayType}.get(result)
        plain = {"i": types.intp, "f": types.float64, "b": types.boolean, "": types.none}
        return wide(*widths) if wide else plain[result]

    def lowered(context: Any, builder: Any, call: Any, args: Any) -> Any:
        code = Code(context, builder, next(kind.width for kind in call.args if isinstance(kind, _Wide)))
        values = []
        for letter, kind, value in zip(letters, call.args, args, strict=True):
            if isinstance(kind, types.Number):
                value = context.cast(builder, value, kind, types.intp if letter == "i" else types.float64)
                value = code.spread(value) if letter == "v" else value
            elif letter == "p":
                pair = zip(cgutils.unpack_tuple(builder, value), kind, strict=True)
                value = [context.cast(builder, part, own, types.intp) for part, own in pair]
            elif letter == "n":
                value = context.make_array(kind)(context, builder, value).data
            values.append(value)
        emitted = emit(code, *values)
        return emitted if result else context.get_dummy_value()

    arities = (
        lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c),
        lambda a, b, c, d: typed(a, b, c, d),
    )  # fmt: skip
    type_callable(function)(lambda _: arities[len(letters) - 1])
    for kinds in np.ndindex(*(len(_ACCEPTS[letter]) for letter in letters)):
        chosen = [_ACCEPTS[letter][k] for letter, k in zip(letters, kinds, strict=True)]
        if any(issubclass(kind, _Wide) for kind in chosen):
            lower_builtin(function, *chosen)(lowered)
    return function


def named(signature: str, emit: Callable[..., Any]) -> Callable[..., Any]:
    """A new function for kernels."""

    def only_in_kernels(*_: Any) -> Any:
        raise TypeError("this function exists in compiled code only")

    return primitive(only_in_kernels, signature, emit)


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
primitive(operator.getitem, "vi>f", _instruction("extract_element"))


def _bits(c: Code, mask: Any) -> Any:
    return c.b.zext(c.b.bitcast(mask, ir.IntType(c.width)), _INT64)


def _gather(c: Code, numbers: Any, indices: Any, start: Any, _: Any) -> Any:
    vector = ir.Constant(c.doubles, ir.Undefined)
    for lane, address in enumerate(c.picks(numbers, indices, start)):
        vector = c.b.insert_element(vector, c.b.load(address), _INT32(lane))
    return vector


def _scatter(c: Code, numbers: Any, indices: Any, start: Any, vector: Any) -> None:
    for lane, address in enumerate(c.picks(numbers, indices, start)):
        c.b.store(c.b.extract_element(vector, _INT32(lane)), address)


def _count_from(c: Code, start: Any) -> Any:
    whole = ir.VectorType(_INT32, c.width)
    single = c.b.insert_element(ir.Constant(whole, ir.Undefined), c.b.trunc(start, _INT32), _INT32(0))
    return c.b.add(
        c.b.shuffle_vector(single, single, ir.Constant(whole, None)), ir.Constant(whole, list(range(c.width)))
    )


def _pack(c: Code, queue: Any, end: Any, indices: Any, mask: Any) -> Any:
    """Write the indices where `mask` holds from queue[end] on, and count them. It may overwrite a vector's length."""
    if "+avx512f" in c.context.codegen().magic_tuple()[2] and c.width == 16:
        signature = ir.FunctionType(indices.type, [indices.type, indices.type, mask.type])
        compress = cgutils.get_or_insert_function(c.b.module, signature, "llvm.x86.avx512.mask.compress.v16i32")
        c.b.store(
            c.b.call(compress, [indices, indices, mask]),
            c.b.bitcast(c.b.gep(queue, [end]), indices.type.as_pointer()),
            align=4,
        )
        return c.b.ctpop(_bits(c, mask))
    count, bits = _INT64(0), _bits(c, mask)
    for lane in range(c.width):
        c.b.store(c.b.extract_element(indices, _INT32(lane)), c.b.gep(queue, [c.b.add(end, count)]))
        count = c.b.add(count, c.b.and_(c.b.lshr(bits, _INT64(lane)), _INT64(1)))
    return count


def _requeue(c: Code, queue: Any, end: Any, start: Any, mask: Any) -> Any:
    address = c.b.bitcast(c.b.gep(queue, [start]), ir.VectorType(_INT32, c.width).as_pointer())
    return _pack(c, queue, end, c.b.load(address, align=4), mask)


def _tail(c: Code, array: Any, start: Any) -> Any:
    size = c.b.sub(c.b.extract_value(array, 1), start)
    return c.b.insert_value(c.b.insert_value(array, c.address(array, start), 0), size, 1)


width = named("w>i", lambda c, _: _INT64(c.width))
full = named("wv>v", lambda c, _, x: x)  # full(like, x): x in every lane
tail = named("ai>a", _tail)  # tail(a, start): a[start:]
where = named("mvv>v", _instruction("select"))
minimum = named("vv>v", lambda c, x, y: c.b.select(c.b.fcmp_ordered("<", x, y), x, y))
maximum = named("vv>v", lambda c, x, y: c.b.select(c.b.fcmp_ordered(">", x, y), x, y))
fma = named("vvv>v", lambda c, x, y, z: c.call("fma", x, y, z))  # x·y + z, rounded once
sqrt = named("v>v", lambda c, x: c.call("sqrt", x))
floor = named("v>v", lambda c, x: c.call("floor", x))
some = named("m>b", lambda c, mask: c.b.icmp_unsigned("!=", _bits(c, mask), _INT64(0)))
holds = named("mi>i", lambda c, mask, lane: c.b.and_(c.b.lshr(_bits(c, mask), lane), _INT64(1)))  # 1 or 0

# Between lanes and plain float64 arrays. `indices` are uint32.
load = named("niw>v", lambda c, numbers, start, _: c.load(c.b.gep(numbers, [start])))
store = named("niv>", lambda c, numbers, start, x: c.store(x, c.b.gep(numbers, [start])))
gather = named("nniw>v", _gather)  # gather(numbers, indices, start, like)
scatter = named("nniv>", _scatter)  # scatter(numbers, indices, start, x)

# Append to queue[:end] those of start, start + 1, ... (or of queue[start:]) where a mask holds; give how many.
enqueue = named("niim>i", lambda c, queue, end, start, mask: _pack(c, queue, end, _count_from(c, start), mask))
requeue = named("niim>i", _requeue)
lane_numbers = named("w>v", lambda c, _: ir.Constant(c.doubles, [float(lane) for lane in range(c.width)]))
