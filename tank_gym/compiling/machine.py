"""What Numba lacks for sharing work among threads and for calling traced code. For compiled code only."""

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from tank_gym.compiling.tracing.packs import call_llvm

_INTEGER = ir.IntType(64)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Numba's own, whose stub wrongly has callers pass the first parameter."""
    return extending.intrinsic(function)


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


@intrinsic
def atomic_add(typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to a counter in one step that no other thread can split, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", _element(context, builder, signature, values), values[2], "seq_cst")

    return types.int64(counters, types.intp, types.int64), emit


@intrinsic
def atomic_load(typing: Any, counters: Any, index: Any) -> Any:
    """A counter as it is now, with all that the threads wrote before they counted."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, values), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def release_gil(typing: Any) -> Any:
    """Release the interpreter's lock, and return what `acquire_gil` needs."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.get_python_api(builder).save_thread(), _INTEGER)

    return types.intp(), emit


@intrinsic
def acquire_gil(typing: Any, thread: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.get_python_api(builder).restore_thread(builder.inttoptr(values[0], ir.IntType(8).as_pointer()))
        return context.get_dummy_value()

    return types.none(types.intp), emit


@intrinsic
def yield_core(typing: Any) -> Any:
    """Let any other thread that waits for this core have it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if sys.platform != "win32":
            call_llvm(builder, "sched_yield", ir.IntType(32))
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Run the machine code at an address on a tuple of 64-bit addresses and numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = [builder.extract_value(values[1], place) for place in range(len(signature.args[1]))]
        kind = ir.FunctionType(ir.VoidType(), [number.type for number in numbers])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), numbers)
        return context.get_dummy_value()

    return types.none(types.intp, arguments), emit
