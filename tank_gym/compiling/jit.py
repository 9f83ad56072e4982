"""Numba, set up once: exact arithmetic, cached on disk where the disk allows."""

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

from tank_gym.compiling.cache import ForgivingCache
from tank_gym.errors import InputError

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("NUMBA_DISABLE_JIT is set, and tank-gym's simulator exists only as compiled code. Unset it.")

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: a lane must give the same bits in a vector register as alone. Without Numba's runtime
# (_nrt) compiled code cannot allocate, and in return it does no reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_COMPILED = ("compiling", "plant", "scenario", "simulation")


def compiled(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return cast(F, numba.njit(**_INNER, **_OPTIONS)(function))


def jitable(function: F) -> F:
    """Leave a function as it is, for arrays and for traced code, and let compiled functions call it too."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def entry_point(function: F) -> F:
    """Compile a function that Python calls, and cache it."""
    # Numba's cache watches the function's own file only, and not those of the functions it calls.
    function.__qualname__ += f"_{source_digest()}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder for the cache
        dispatcher._cache = ForgivingCache(function)
    return cast(F, dispatcher)


class _Announcer(event.Listener):
    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__qualname__.endswith(source_digest()):
            announce()

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())  # only on a miss of the cache


@functools.cache
def announce() -> None:
    if sys.stderr is not None:
        print(
            "tank-gym: compiling the simulator, for some seconds. It is then cached.",
            file=sys.stderr,
            flush=True,
        )


class FixedTypes:
    """`call` skips Numba's look at the arguments, for an entry point that always gets the same types."""

    def __init__(self, function: Any) -> None:
        self._function, self.is_ready = function, False
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call, self.is_ready = self._function.compile(tuple(map(numba.typeof, arguments))), True
        return self.call(*arguments)


@functools.cache
def source_digest() -> str:
    root = Path(__file__).parent.parent
    paths = [path for layer in _COMPILED for path in (root / layer).rglob("*.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:10]
