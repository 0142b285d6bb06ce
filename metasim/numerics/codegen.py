"""Writing functions as LLVM IR, so that a model's own equations run as straight-line vector code.

Python code that computes with `Value`s writes the instructions instead of running them, and a `for` over `loop`
writes a loop: its body is passed through once. No text of the user's ever reaches the compiler.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from metasim.numerics import machine
from metasim.numerics.lanes import ADDRESS, DOUBLE, GENERATED, INT32, INT64, Code, Value
from metasim.numerics.structs import FIELD_BYTES, field_names


class Index:
    """A whole number in code that is being written."""

    def __init__(self, code: Function, emitted: Any) -> None:
        self.code, self.emitted = code, emitted

    def __add__(self, other: Index | int) -> Index:
        return Index(self.code, self.code.b.add(self.emitted, _whole(other)))

    def __sub__(self, other: Index | int) -> Index:
        return Index(self.code, self.code.b.sub(self.emitted, _whole(other)))

    def __mul__(self, other: Index | int) -> Index:
        return Index(self.code, self.code.b.mul(self.emitted, _whole(other)))

    def __floordiv__(self, other: int) -> Index:
        return Index(self.code, self.code.b.udiv(self.emitted, _whole(other)))

    def __rsub__(self, other: int) -> Index:
        return Index(self.code, self.code.b.sub(_whole(other), self.emitted))

    __radd__, __rmul__ = __add__, __mul__


Position = Index | int


def _whole(position: Position) -> Any:
    return position.emitted if isinstance(position, Index) else INT64(int(position))


class Array:
    """Of lanes. One that is `fixed` does not change during a call, so the compiler may keep its entries at hand."""

    def __init__(self, code: Function, address: Any, fixed: bool = False) -> None:
        self.code, self.address, self.fixed = code, address, fixed

    def _at(self, position: Position) -> Any:
        return self.code.b.gep(self.address, [self.code.b.mul(_whole(position), INT64(self.code.width))])

    def __getitem__(self, position: Position) -> Value:
        loaded = self.code.load(self._at(position))
        return Value(self.code, self.code.unchanging(loaded) if self.fixed else loaded)

    def __setitem__(self, position: Position, value: Value | float) -> None:
        self.code.store(self.code.value(value).emitted, self._at(position))

    def tail(self, start: Position) -> Array:
        return Array(self.code, self._at(start), self.fixed)


class Variable:
    """Lanes that a loop carries from one turn to the next."""

    def __init__(self, code: Function, first: Value | float) -> None:
        self.code = code
        with code.b.goto_block(code.b.function.entry_basic_block):
            self._slot = code.b.alloca(code.doubles)
        self.set(first)

    def get(self) -> Value:
        return Value(self.code, self.code.b.load(self._slot))

    def set(self, value: Value | float) -> None:
        self.code.b.store(self.code.value(value).emitted, self._slot)

    def add(self, term: Value | float) -> None:
        self.set(self.get() + term)


class Fields:
    """Those of a `Struct`, as generated code reads them."""

    def __init__(self, code: Function, owner: type, address: Any) -> None:
        self.code, self._names, self._address = code, field_names(owner), address

    def _read(self, name: str, kind: Any) -> Any:
        slot = self.code.b.gep(self._address, [INT64(FIELD_BYTES * self._names.index(name))])
        return self.code.unchanging(self.code.load(slot, kind))

    def struct(self, name: str, owner: type) -> Fields:
        return Fields(self.code, owner, self._read(name, ADDRESS))

    def integer(self, name: str) -> Index:
        return Index(self.code, self._read(name, INT64))

    def lanes(self, name: str, fixed: bool = False) -> Array:
        """A `LaneArray`; or a cell of lanes, as an array with one entry."""
        return Array(self.code, self._read(name, DOUBLE.as_pointer()), fixed)

    def numbers(self, name: str) -> Callable[[Position], Value]:
        """An array of float64, each spread over the lanes."""
        code, first = self.code, self._read(name, DOUBLE.as_pointer())
        return lambda k: Value(code, code.spread(code.unchanging(code.b.load(code.b.gep(first, [_whole(k)])))))

    def indices(self, name: str) -> Callable[[Position], Index]:
        """An array of uint32."""
        code, first = self.code, self._read(name, INT32.as_pointer())
        return lambda k: Index(code, code.b.zext(code.unchanging(code.b.load(code.b.gep(first, [_whole(k)]))), INT64))


class Function(Code):
    """It takes a struct, two arrays of lanes and a flag, which is what `lanes.invoke` passes."""

    def __init__(self, module: Module, name: str, owner: type) -> None:
        function = ir.Function(module.ir, GENERATED, name)
        builder = ir.IRBuilder(function.append_basic_block())
        builder.branch(body := function.append_basic_block())
        builder.position_at_end(body)
        super().__init__(builder, module.width)
        self.fields = Fields(self, owner, function.args[0])
        self.first, self.second = Array(self, function.args[1]), Array(self, function.args[2])
        self.flag = Index(self, function.args[3])

    def value(self, number: Value | float) -> Value:
        return number if isinstance(number, Value) else Value(self, self.constant(number))

    def unchanging(self, load: Any) -> Any:
        load.set_metadata("invariant.load", self.b.module.add_metadata([]))
        return load

    def loop(self, start: Position, stop: Position, step: int = 1) -> Iterator[Index]:
        b, before = self.b, self.b.block
        test, body, after = (b.append_basic_block() for _ in range(3))
        b.branch(test)
        b.position_at_end(test)
        counter = b.phi(INT64)
        counter.add_incoming(_whole(start), before)
        b.cbranch(b.icmp_signed("<", counter, _whole(stop)), body, after)
        b.position_at_end(body)
        yield Index(self, counter)
        counter.add_incoming(b.add(counter, INT64(step)), b.block)
        b.branch(test)
        b.position_at_end(after)

    def rounded_down(self, count: Index, power_of_two: int) -> Index:
        return Index(self, self.b.and_(count.emitted, INT64(-power_of_two)))

    @contextmanager
    def when(self, flag: Index, bit: int) -> Iterator[None]:
        with self.b.if_then(self.b.icmp_unsigned("!=", self.b.and_(flag.emitted, INT64(bit)), INT64(0))):
            yield

    def lane_by_lane(self, name: str, *arguments: Value) -> Value:
        """A function of the C library, which is right for every argument."""
        with self.b.goto_block(self.b.function.entry_basic_block):
            slots = [self.b.alloca(DOUBLE, self.width) for _ in arguments]
        for slot, argument in zip(slots, arguments, strict=True):
            self.store(argument.emitted, slot)
        function = self.declare(f"llvm.{name}.f64", DOUBLE, [DOUBLE] * len(arguments))
        for lane in self.loop(0, self.width):
            places = [self.b.gep(slot, [lane.emitted]) for slot in slots]
            self.b.store(self.b.call(function, [self.b.load(place) for place in places]), places[0])
        return Value(self, self.load(slots[0]))


class Module:
    def __init__(self, width: int) -> None:
        self.ir, self.width = ir.Module(), width

    @contextmanager
    def function(self, name: str, owner: type) -> Iterator[Function]:
        """`owner` is the class of the struct that it takes."""
        yield (code := Function(self, name, owner))
        code.b.ret_void()

    def compile(self) -> dict[str, int]:
        """Each function's address. Equal code is compiled once on each machine."""
        text = str(self.ir)
        library = machine.library("model", text, lambda: ("", machine.assemble(text)))
        return {function.name: library.address(function.name) for function in self.ir.functions if function.blocks}
