"""From a traced function to an address that can be called."""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import llvmlite
import numba
from llvmlite import binding, ir

from tank_gym.arrays import Array
from tank_gym.compiling.cache import kept
from tank_gym.compiling.jit import announce, source_digest
from tank_gym.compiling.tracing.control import define

_NOTICEABLE = 2_000_000  # characters of LLVM's language, which take some seconds to compile

_START: Any = ctypes.c_char * 0  # of an array
_COMPILING = threading.RLock()
_ENGINES: list[Any] = []  # each owns the memory of its code


def execute(function: Callable[..., object], constants: Hashable, arrays: tuple[Array, ...], *numbers: int) -> None:
    """Run `function(constants, addresses, *numbers)` as machine code, while other threads go on.

    The arrays must be in C order. Nothing checks their shapes and dtypes.
    """
    kind = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays), *[ctypes.c_int64] * len(numbers))
    code = kind(machine_code(function, len(arrays), len(numbers), constants))
    writable = [array if array.flags.writeable else array.copy() for array in arrays]  # ctypes demands it
    code(*map(_START.from_buffer, writable), *numbers)


@functools.cache
def machine_code(function: Callable[..., object], addresses: int, numbers: int, constants: Hashable) -> int:
    """The address of `function(constants, addresses, *numbers)`, whose numbers are int64.

    The code is kept on disk under the `repr` of the constants, which must therefore tell all about them.
    """
    with _COMPILING:
        processor = triple, name, features = _processor()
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


def _processor() -> tuple[str, str, str]:
    """The triple, the name and the features to compile for. Numba's settings override them, as for its own code."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        features = ""
        with contextlib.suppress(RuntimeError):  # where LLVM cannot tell them
            found = binding.get_host_cpu_features()
            if not numba.config.ENABLE_AVX:  # type: ignore[attr-defined]
                found.update({feature: False for feature in found if feature.startswith("avx")})
            features = found.flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name() if name is None else name, features


def _compiled(text: str, machine: Any) -> bytes:
    if len(text) > _NOTICEABLE:
        announce()
    module = binding.parse_assembly(text)
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))
