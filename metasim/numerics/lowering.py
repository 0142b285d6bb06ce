"""Teaching numba the lanes, the primitives and the structs, and taking a kernel's object code from it.

This is the only module that imports numba, and it is imported only when something has to be compiled.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr, signature
from numba.extending import intrinsic, lower_builtin, models, overload, register_model, type_callable
from numba.np.arrayobj import populate_array

from metasim.errors import InputError
from metasim.numerics.compiler import PARTS
from metasim.numerics.lanes import ADDRESS, BIT, DOUBLE, INT64, PRIMITIVES, Code, vector
from metasim.numerics.structs import FIELD_BYTES, Kind

# Without numba's runtime (`_nrt`) a kernel cannot allocate, and its object code needs nothing but the C library.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_SCALARS = {"int": types.int64, "float": types.float64, "bool": types.boolean}
_taught = {"primitives": 0, "parts": 0}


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


class StructType(types.Type):
    def __init__(self, kind: Kind) -> None:
        self.owner, self.kinds = kind[1], dict(kind[2])
        digest = hashlib.sha256(repr(kind).encode()).hexdigest()[:12]
        super().__init__(f"{self.owner.__name__ if self.owner else 'Arguments'}_{digest}")


@register_model(LanesType)
@register_model(MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Wide) -> None:
        super().__init__(manager, kind, vector(BIT if isinstance(kind, MaskType) else DOUBLE, kind.width))


@register_model(LaneArrayType)
class _ArrayModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Wide) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(types.float64)), ("size", types.intp)])


@register_model(StructType)
class _AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, ADDRESS)


def _type_of(kind: Kind) -> Any:
    match kind[0]:
        case "array":
            return types.Array(numba.from_dtype(kind[1]), kind[2], "C")
        case "lanes":
            return LaneArrayType(kind[1])
        case "lane_cell":
            return LanesType(kind[1])
        case "cell":
            return _type_of(kind[1])
        case "struct":
            return StructType(kind)
    return _SCALARS[kind[0]]


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:  # type: ignore[override]
        return _type_of(struct.kinds[name]) if name in struct.kinds else None


def _slot(builder: Any, struct: StructType, address: Any, name: str, kind: Any, word: int = 0) -> Any:
    offset = FIELD_BYTES * list(struct.kinds).index(name) + 8 * word
    return builder.bitcast(builder.gep(address, [INT64(offset)]), kind.as_pointer())


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, struct: StructType, address: Any, name: str) -> Any:
    kind, result = struct.kinds[name], _type_of(struct.kinds[name])
    own = context.get_value_type(result)

    def fixed(of: Any, word: int = 0) -> Any:
        loaded = builder.load(_slot(builder, struct, address, name, of, word))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    match kind[0]:
        case "array":
            array, shape = context.make_array(result)(context, builder), [fixed(INT64, 1 + k) for k in range(kind[2])]
            strides = list(itertools.accumulate(shape[:0:-1], builder.mul, initial=INT64(kind[1].itemsize)))[::-1]
            populate_array(array, fixed(array.data.type), shape, strides, INT64(kind[1].itemsize), meminfo=None)
            return array._getvalue()
        case "lanes":
            return cgutils.make_anonymous_struct(builder, (fixed(DOUBLE.as_pointer()), fixed(INT64, 1)), own)
        case "lane_cell":
            return builder.load(fixed(own.as_pointer()), align=8)
        case "cell":
            return builder.load(_slot(builder, struct, address, name, own))
        case "bool":
            return builder.trunc(fixed(INT64), BIT)
    return fixed(own)


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, call: Any, args: Any, name: str) -> None:
    struct, kind = call.args[0], call.args[0].kinds[name]
    assert kind[0] in ("cell", "lane_cell"), f"{name} is no cell"
    value = context.cast(builder, args[1], call.args[1], _type_of(kind))
    slot = _slot(builder, struct, args[0], name, value.type.as_pointer() if kind[0] == "lane_cell" else value.type)
    builder.store(value, builder.load(slot) if kind[0] == "lane_cell" else slot, align=8)


@intrinsic
def _unpacked(_: Any, struct: Any) -> Any:
    result = types.Tuple([_type_of(kind) for kind in struct.kinds.values()])

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return context.make_tuple(builder, result, [_get(context, builder, struct, args[0], n) for n in struct.kinds])

    return signature(result, struct), emit


_ACCEPTS: dict[str, tuple[type, ...]] = {
    "v": (LanesType, types.Number), "m": (MaskType,), "a": (LaneArrayType,), "w": (_Wide,), "s": (StructType,),
    "i": (types.Integer, types.Boolean), "f": (types.Number,), "p": (types.BaseTuple,), "n": (types.Array,),
}  # fmt: skip


def _teach_primitive(function: Any, spelling: str, emit: Callable[..., Any]) -> None:
    letters, result = spelling.split(">")

    def typed(*args: Any) -> Any:
        widths = {arg.width for arg in args if isinstance(arg, _Wide)}
        if len(widths) != 1 or not all(isinstance(a, _ACCEPTS[k]) for a, k in zip(args, letters, strict=True)):
            return None
        wide = {"v": LanesType, "m": MaskType, "a": LaneArrayType}.get(result)
        plain = {"i": types.intp, "f": types.float64, "b": types.boolean, "": types.none}
        return wide(*widths) if wide else plain[result]

    def lowered(context: Any, builder: Any, call: Any, args: Any) -> Any:
        width = next(kind.width for kind in call.args if isinstance(kind, _Wide))
        code, values = Code(builder, width, context.codegen().magic_tuple()[2]), []
        for letter, kind, value in zip(letters, call.args, args, strict=True):
            if isinstance(kind, types.Number | types.Boolean):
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
        lambda a, b, c, d: typed(a, b, c, d), lambda a, b, c, d, e: typed(a, b, c, d, e),
    )  # fmt: skip
    type_callable(function)(lambda _: arities[len(letters) - 1])
    for chosen in itertools.product(*(_ACCEPTS[letter] for letter in letters)):
        if any(issubclass(kind, _Wide) for kind in chosen):
            lower_builtin(function, *chosen)(lowered)


def _teach_part(function: Callable[..., Any], sort: str) -> None:
    def implementation(*args: Any) -> Any:
        return getattr(args[0].owner, function.__name__) if sort == "method" else function

    options: Any = _OPTIONS | {"forceinline": sort != "part"}
    overload(function, jit_options=options, strict=False)(implementation)


def compile_kernel(function: Callable[..., Any], arguments: Kind) -> tuple[str, bytes]:
    """The name and the object code of a function that takes the packed arguments' address."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError("NUMBA_DISABLE_JIT", "metasim's kernels exist only as compiled code", "unset this variable")
    for own in PRIMITIVES[_taught["primitives"] :]:
        _teach_primitive(*own)
    for other, sort in PARTS[_taught["parts"] :]:
        _teach_part(other, sort)
    _taught.update(primitives=len(PRIMITIVES), parts=len(PARTS))

    entry: Any = numba.njit(**_OPTIONS)(lambda packed: function(*_unpacked(packed)))  # type: ignore[call-arg]
    entry.compile((StructType(arguments),))
    (compiled,) = entry.overloads.values()
    return compiled.fndesc.llvm_func_name, compiled.library.serialize_using_object_code()[2][0]
