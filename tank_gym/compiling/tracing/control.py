"""Choices, loops and calls that are left to the machine code."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from tank_gym.compiling.tracing.memory import ADDRESS, Address
from tank_gym.compiling.tracing.packs import BUILDER, Pack, Traced, llvm_type, llvm_value

_MOST_UNROLLED = 6  # longer loops stay loops, or nested ones would take minutes to compile


class Variable:
    """Carries a pack, or a list of them, out of a `when` or round a loop. It keeps the type that it starts with."""

    def __init__(self, first: Any) -> None:
        builder, self._is_list = BUILDER.get(), isinstance(first, list)
        self._likes: list[Traced] = first if self._is_list else [first]
        with builder.goto_entry_block():
            self._slots = [builder.alloca(like.value.type) for like in self._likes]
        self.value = first

    @property
    def value(self) -> Any:
        packs = [
            Traced(BUILDER.get().load(slot), like.dtype) for slot, like in zip(self._slots, self._likes, strict=True)
        ]
        return packs if self._is_list else packs[0]

    @value.setter
    def value(self, new: Any) -> None:
        for slot, like, pack in zip(self._slots, self._likes, new if self._is_list else [new], strict=True):
            BUILDER.get().store(llvm_value(pack, like.dtype, like.width), slot)


@contextlib.contextmanager
def when(condition: Pack, likely: bool | None = None) -> Iterator[None]:
    """`with when(...)` is `if`, for a condition that is one for all lanes."""
    if condition.width:
        raise TypeError("`when` needs one condition for all lanes. Use anywhere(...), and np.where inside.")
    with BUILDER.get().if_then(condition.value, likely), _body():
        yield


@contextlib.contextmanager
def as_long_as(condition: Callable[[], Pack]) -> Iterator[None]:
    """`with as_long_as(...)` is `while`."""
    builder = BUILDER.get()
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(condition().value, body, after)
    builder.position_at_end(body)
    with _body():
        yield
    builder.branch(test)
    builder.position_at_end(after)


@contextlib.contextmanager
def _body() -> Iterator[None]:
    """Mark the code that is written within, so that a later use of its values gets a clear error."""
    builder = BUILDER.get()
    first, earlier = builder.block, len(builder.function.blocks)
    yield
    for block in [first, *builder.function.blocks[earlier:]]:
        block.has_ended = True


def counting(stop: Pack, start: Pack = 0) -> Iterator[Pack]:
    """`for i in counting(...)` is a loop over a `range`. It must not `break`.

    A short loop is unrolled, and a long one's body is traced once. So only a `Variable` carries a value round both.
    """
    if isinstance(start, int) and isinstance(stop, int) and stop <= _MOST_UNROLLED:
        yield from range(start, stop)
        return
    counter = Variable(Traced(llvm_value(start, np.dtype(np.int64)), np.int64))
    with as_long_as(lambda: counter.value < stop):
        yield counter.value
        counter.value += 1


def call_rarely(function: Callable[..., object], addresses: Sequence[Address], *constants: Any) -> None:
    """Call `function(addresses, *constants)`, which is traced once and takes no registers from its callers."""
    builder = BUILDER.get()
    if function.__name__ not in builder.module.globals:
        made = define(builder.module, function.__name__, lambda own: function(own, *constants), len(addresses))
        made.attributes.add("noinline")
    builder.call(builder.module.globals[function.__name__], addresses)


def define(module: ir.Module, name: str, body: Callable[..., object], addresses: int, numbers: int = 0) -> ir.Function:
    """Trace `body(addresses, *numbers)`. The addresses are of arrays that do not overlap."""
    kinds = [ADDRESS] * addresses + [llvm_type(np.dtype(np.int64))] * numbers
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
    function.attributes.add("nounwind")
    for argument in function.args[:addresses]:
        argument.add_attribute("noalias")
    entry, start = function.append_basic_block(), function.append_basic_block()
    ir.IRBuilder(entry).branch(start)
    outer = BUILDER.set(ir.IRBuilder(start))
    try:
        body(function.args[:addresses], *(Traced(argument, np.int64) for argument in function.args[addresses:]))
        BUILDER.get().ret_void()
    finally:
        BUILDER.reset(outer)
    return function
