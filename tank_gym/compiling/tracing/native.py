"""Compiling a traced function, and calling the machine code."""

import ctypes
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import llvmlite
import numba
from llvmlite import binding, ir

from tank_gym.arrays import Array
from tank_gym.compiling.cache import cached_bytes
from tank_gym.compiling.jit import announce_compilation, source_digest
from tank_gym.compiling.tracing.control import define

_SLOW_TO_COMPILE = 2_000_000  # characters of LLVM code. So many take some seconds

_ARRAY_START: Any = ctypes.c_char * 0  # a ctypes type of no length, which fits the start of any array
_COMPILE_LOCK = threading.RLock()
_ENGINES: list[Any] = []  # each owns the memory of its code, so it must never be deleted


def execute(function: Callable[..., object], constants: Hashable, arrays: tuple[Array, ...], *integers: int) -> None:
    """Run `function(constants, addresses, *integers)` as machine code. Other Python threads can run meanwhile.

    `addresses` are those of the arrays, which must be in C order. Nothing checks their shapes and dtypes.
    """
    argument_types = [ctypes.c_void_p] * len(arrays) + [ctypes.c_int64] * len(integers)
    prototype = ctypes.CFUNCTYPE(None, *argument_types)
    code = prototype(machine_code(function, len(arrays), len(integers), constants))
    writable = [array if array.flags.writeable else array.copy() for array in arrays]  # ctypes refuses read-only ones
    addresses = [_ARRAY_START.from_buffer(array) for array in writable]
    code(*addresses, *integers)


@functools.cache
def machine_code(function: Callable[..., object], address_count: int, integer_count: int, constants: Hashable) -> int:
    """Compile `function(constants, addresses, *integers)`, and return the address of the code. Integers are int64.

    The code is cached on disk under the `repr` of the constants, so that `repr` must describe them completely.
    """
    with _COMPILE_LOCK:
        processor = _processor()
        triple, name, features = processor
        target = binding.Target.from_triple(triple)
        relocation = "static" if target.name.startswith("x86") else "default"  # the same as in Numba
        machine = target.create_target_machine(
            name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
        )

        def trace_and_compile() -> bytes:
            module = ir.Module()
            module.triple = triple
            module.data_layout = str(machine.target_data)
            define(module, "traced", functools.partial(function, constants), address_count, integer_count)
            return _compile(str(module), machine)

        key = (function.__qualname__, constants, processor, source_digest(), llvmlite.__version__, numba.__version__)
        object_code = cached_bytes(repr(key), trace_and_compile)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(object_code))
        engine.finalize_object()
        _ENGINES.append(engine)
        return int(engine.get_function_address("traced"))


def _processor() -> tuple[str, str, str]:
    """LLVM's target triple, and the processor's name and features. Numba's settings override them, as for its code."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name = numba.config.CPU_NAME  # type: ignore[attr-defined]
    if name is None:
        name = binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        features = _host_features()
    return binding.get_process_triple(), name, features


def _host_features() -> str:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot detect them on this system
        return ""
    if not numba.config.ENABLE_AVX:  # type: ignore[attr-defined]
        features.update({feature: False for feature in features if feature.startswith("avx")})
    return str(features.flatten())


def _compile(llvm_code: str, machine: Any) -> bytes:
    """Optimise LLVM code, and return it as an object file."""
    if len(llvm_code) > _SLOW_TO_COMPILE:
        announce_compilation()
    module = binding.parse_assembly(llvm_code)
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=1))
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))
