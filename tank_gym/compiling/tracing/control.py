"""Branches, loops and calls that happen at run time, in the machine code."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from tank_gym.compiling.tracing.memory import ADDRESS, Address
from tank_gym.compiling.tracing.packs import BUILDER, Pack, Traced, llvm_type, llvm_value

_MAX_UNROLLED = 6  # unrolling longer loops would make nested ones take minutes to compile
_INT64 = np.dtype(np.int64)


class Variable:
    """Holds a pack, or a list of packs, that is changed inside a `when` or a loop and is used after it.

    Read and assign its `value`. It keeps the dtype and the width that it starts with.
    """

    def __init__(self, initial: Any) -> None:
        builder = BUILDER.get()
        self._is_list = isinstance(initial, list)
        self._templates: list[Traced] = initial if self._is_list else [initial]
        with builder.goto_entry_block():
            self._slots = [builder.alloca(template.value.type) for template in self._templates]
        self.value = initial

    @property
    def value(self) -> Any:
        packs = []
        for slot, template in zip(self._slots, self._templates, strict=True):
            packs.append(Traced(BUILDER.get().load(slot), template.dtype))
        return packs if self._is_list else packs[0]

    @value.setter
    def value(self, new: Any) -> None:
        packs = new if self._is_list else [new]
        for slot, template, pack in zip(self._slots, self._templates, packs, strict=True):
            BUILDER.get().store(llvm_value(pack, template.dtype, template.width), slot)


@contextlib.contextmanager
def when(condition: Pack, likely: bool | None = None) -> Iterator[None]:
    """`with when(condition):` is the traced form of `if`. All lanes take the same branch.

    `likely` tells the compiler whether the condition is usually true.
    """
    if condition.width:
        raise TypeError("`when` needs one condition for all lanes. Use anywhere(...), and np.where inside.")
    with BUILDER.get().if_then(condition.value, likely), _scope():
        yield


@contextlib.contextmanager
def as_long_as(condition: Callable[[], Pack]) -> Iterator[None]:
    """`with as_long_as(lambda: condition):` is the traced form of `while`."""
    builder = BUILDER.get()
    test = builder.append_basic_block()
    body = builder.append_basic_block()
    after = builder.append_basic_block()
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(condition().value, body, after)
    builder.position_at_end(body)
    with _scope():
        yield
    builder.branch(test)
    builder.position_at_end(after)


@contextlib.contextmanager
def _scope() -> Iterator[None]:
    """Mark the code of a branch or a loop when it ends, so that a later use of its values gets a clear error."""
    builder = BUILDER.get()
    first_block = builder.block
    blocks_before = len(builder.function.blocks)
    yield
    new_blocks = builder.function.blocks[blocks_before:]
    for block in [first_block, *new_blocks]:
        block.has_ended = True


def counting(stop: Pack, start: Pack = 0) -> Iterator[Pack]:
    """`for i in counting(stop, start):` is the traced form of a loop over `range(start, stop)`. It must not `break`.

    A short loop is unrolled, but the body of a long one is traced only once. So use a `Variable` for any value that
    passes from one iteration to the next.
    """
    if isinstance(start, int) and isinstance(stop, int) and stop <= _MAX_UNROLLED:
        yield from range(start, stop)
        return
    counter = Variable(Traced(llvm_value(start, _INT64), _INT64))
    with as_long_as(lambda: counter.value < stop):
        yield counter.value
        counter.value += 1


def call_rarely(function: Callable[..., object], addresses: Sequence[Address], *constants: Any) -> None:
    """Call `function(addresses, *constants)` as a separate function in the machine code.

    It is traced only once. It is not inlined, so it takes no registers away from the frequent code around it.
    """
    builder = BUILDER.get()
    name = function.__name__

    def body(own_addresses: Sequence[Address]) -> None:
        function(own_addresses, *constants)

    if name not in builder.module.globals:
        defined = define(builder.module, name, body, len(addresses))
        defined.attributes.add("noinline")
    builder.call(builder.module.globals[name], addresses)


def define(
    module: ir.Module, name: str, body: Callable[..., object], address_count: int, integer_count: int = 0
) -> ir.Function:
    """Trace `body(addresses, *integers)` into a new LLVM function. The arrays at the addresses must not overlap."""
    argument_types = [ADDRESS] * address_count + [llvm_type(_INT64)] * integer_count
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), argument_types), name)
    function.attributes.add("nounwind")
    addresses = function.args[:address_count]
    integers = [Traced(argument, _INT64) for argument in function.args[address_count:]]
    for address in addresses:
        address.add_attribute("noalias")

    # The entry block is reserved for stack allocations, which LLVM turns into registers only if they are there.
    entry = function.append_basic_block()
    start = function.append_basic_block()
    ir.IRBuilder(entry).branch(start)
    token = BUILDER.set(ir.IRBuilder(start))
    try:
        body(addresses, *integers)
        BUILDER.get().ret_void()
    finally:
        BUILDER.reset(token)
    return function
