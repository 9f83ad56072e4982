"""Decorators that compile with Numba. They keep arithmetic exact, and cache the result on disk where possible."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from tank_gym.compiling.cache import FaultTolerantCache
from tank_gym.errors import InputError

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("NUMBA_DISABLE_JIT is set, and tank-gym's simulator exists only as compiled code. Unset it.")

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: a lane must give the same bits in a vector register as alone. Without Numba's runtime
# (_nrt) compiled code cannot allocate, and in return it does no reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_INLINE_OPTIONS: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_COMPILED_LAYERS = ("compiling", "plant", "scenario", "simulation")


def compiled(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return cast(F, numba.njit(**_INLINE_OPTIONS, **_OPTIONS)(function))


def jitable(function: F) -> F:
    """Let compiled functions call a function. It stays plain Python, so it also works on arrays and in traced code."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def entry_point(function: F) -> F:
    """Compile a function that Python calls, and cache it."""
    # Numba's cache notices a change only in the function's own file, and not in the functions that it calls.
    # With the digest in its name, the function is compiled again after a change in any of them.
    function.__qualname__ += f"_{source_digest()}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder for the cache
        dispatcher._cache = FaultTolerantCache(function)
    return cast(F, dispatcher)


class _CompilationListener(event.Listener):
    """Tells the user when Numba starts to compile one of our entry points."""

    def on_start(self, compilation: Any) -> None:
        function_name = compilation.data["dispatcher"].py_func.__qualname__
        if function_name.endswith(source_digest()):
            announce_compilation()

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompilationListener())  # this event occurs only if the code is not in the cache


@functools.cache
def announce_compilation() -> None:
    """Explain the wait to the user, at most once in each process."""
    if sys.stderr is not None:
        print(
            "tank-gym: compiling the simulator, for some seconds. It is then cached.",
            file=sys.stderr,
            flush=True,
        )


class FixedTypes:
    """Calls an entry point without Numba's check of the argument types, which takes time at every call.

    The first `call` compiles the function. Every later `call` must have arguments of the same types.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self.is_compiled = False
        self.call: Callable[..., Any] = self._compile_and_call

    def _compile_and_call(self, *arguments: Any) -> Any:
        signature = tuple(numba.typeof(argument) for argument in arguments)
        self.call = self._function.compile(signature)
        self.is_compiled = True
        return self.call(*arguments)


@functools.cache
def source_digest() -> str:
    """A short hash of all the source files from which machine code is made."""
    root = Path(__file__).parent.parent
    paths = [path for layer in _COMPILED_LAYERS for path in (root / layer).rglob("*.py")]
    source = b"".join(path.read_bytes() for path in sorted(paths))
    return hashlib.sha256(source).hexdigest()[:10]
