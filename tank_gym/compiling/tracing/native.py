"""From a traced function to an address that can be called."""

import ctypes
import functools
from collections.abc import Callable, Hashable
from typing import Any

import llvmlite
import numba
from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from tank_gym.arrays import Array
from tank_gym.compiling.cache import kept
from tank_gym.compiling.jit import announce, source_digest
from tank_gym.compiling.tracing.control import define

_NOTICEABLE = 2_000_000  # characters of LLVM's language, which take some seconds to compile

_START: Any = ctypes.c_char * 0  # of an array
_ENGINES: list[Any] = []  # each owns the memory of its code


def execute(function: Callable[..., object], constants: Hashable, arrays: tuple[Array, ...], *numbers: int) -> None:
    """Run `function(constants, addresses, *numbers)` as machine code, while other threads go on.

    The arrays must be writable and in C order. Nothing checks their shapes and dtypes.
    """
    kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays), *[ctypes.c_int64] * len(numbers))
    code = kind(machine_code(function, len(arrays), len(numbers), constants))
    code(*map(_START.from_buffer, arrays), *numbers)


@functools.cache
def machine_code(function: Callable[..., object], addresses: int, numbers: int, constants: Hashable) -> int:
    """The address of `function(constants, addresses, *numbers)`, whose numbers are int64.

    The code is kept on disk under the `repr` of the constants, which must therefore tell all about them.
    """
    with global_compiler_lock:
        processor = triple, name, features = cpu_target.target_context.codegen().magic_tuple()
        target = binding.Target.from_triple(triple)
        relocation = "static" if target.name.startswith("x86") else "default"  # as Numba has it
        machine = target.create_target_machine(name, features, 2, relocation, "jitdefault", jit=True)

        def compile_anew() -> bytes:
            module = ir.Module()
            module.triple, module.data_layout = triple, str(machine.target_data)
            define(module, "traced", functools.partial(function, constants), addresses, numbers)
            return _compiled(str(module), machine)

        key = function.__qualname__, constants, processor, source_digest(), llvmlite.__version__, numba.__version__
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(kept(repr(key), compile_anew)))
        engine.finalize_object()
        _ENGINES.append(engine)
        return int(engine.get_function_address("traced"))


def _compiled(text: str, machine: Any) -> bytes:
    if len(text) > _NOTICEABLE:
        announce()
    module = binding.parse_assembly(text)
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))
