"""Low-level operations that Numba lacks, for sharing work among threads and for calling traced code.

Only compiled code can call them. Each returns its signature and a function `emit`, which writes the LLVM code.
A caller leaves out the first parameter, `typing`, which Numba supplies.
"""

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from tank_gym.compiling.tracing.packs import call_llvm

_INT64 = ir.IntType(64)
_INT64_BYTES = 8


def intrinsic(function: Callable[..., Any]) -> Any:
    """Numba's decorator without its type stub, which wrongly requires callers to pass the first parameter."""
    return extending.intrinsic(function)


def _element_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of `array[index]`, for an intrinsic whose first two arguments are the array and the index."""
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@intrinsic
def atomic_add(typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to `counters[index]` in one step that no other thread can interrupt. Returns the value before."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _element_address(context, builder, signature, values)
        return builder.atomic_rmw("add", address, values[2], "seq_cst")

    return types.int64(counters, types.intp, types.int64), emit


@intrinsic
def atomic_load(typing: Any, counters: Any, index: Any) -> Any:
    """Read `counters[index]`. Whatever another thread wrote before it added to that counter is then visible too."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _element_address(context, builder, signature, values)
        return builder.load_atomic(address, "acquire", align=_INT64_BYTES)

    return types.int64(counters, types.intp), emit


@intrinsic
def release_gil(typing: Any) -> Any:
    """Release Python's global interpreter lock (GIL), and return the thread state that `acquire_gil` needs."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        thread_state = context.get_python_api(builder).save_thread()
        return builder.ptrtoint(thread_state, _INT64)

    return types.intp(), emit


@intrinsic
def acquire_gil(typing: Any, thread_state: Any) -> Any:
    """Take the GIL again after `release_gil`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], ir.IntType(8).as_pointer())
        context.get_python_api(builder).restore_thread(pointer)
        return context.get_dummy_value()

    return types.none(types.intp), emit


@intrinsic
def yield_core(typing: Any) -> Any:
    """Give this core to any other thread that is waiting for it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if sys.platform != "win32":
            call_llvm(builder, "sched_yield", ir.IntType(32))
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def call_address(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the machine code at an address. `arguments` is a tuple of 64-bit addresses and integers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = len(signature.args[1])
        unpacked = [builder.extract_value(values[1], index) for index in range(count)]
        function_type = ir.FunctionType(ir.VoidType(), [argument.type for argument in unpacked])
        function = builder.inttoptr(values[0], function_type.as_pointer())
        builder.call(function, unpacked)
        return context.get_dummy_value()

    return types.none(types.intp, arguments), emit
