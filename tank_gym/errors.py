"""Errors that a user can fix, and helpers that word them."""

import difflib
import importlib
import math
import os
import sysconfig
import traceback
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType


class InputError(ValueError):
    """A mistake in a file, a name or an argument. The message gives the cause and the fix."""


class NotApplicable(InputError):
    """A policy does not fit the structure of a plant."""


class UnknownKeyword(InputError, TypeError):
    """Libraries such as TorchRL try keywords out, and drop one on a `TypeError` in Python's own words."""


class InputWarning(UserWarning):
    """Input that works, but may not do what was meant."""


class PolicyFailure(Exception):
    """A policy raised an error, or gave an action that cannot be played. `step` is where, if it was playing."""

    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step


class MissingExtra(ImportError):
    """An optional dependency is not installed."""


def unknown(what: str, name: object, choices: Collection[str]) -> str:
    """Word the refusal of a name, with the nearest valid one."""
    folded = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return f"unknown {what} {name!r}.{hint} Choose from: {', '.join(choices) or 'none'}."


def described(error: BaseException, when: str = "") -> str:
    """Word an error in a user's code, with the last line of that code which it passed."""
    libraries = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen ")
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        path, package = frame.f_code.co_filename, str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in ("tank_gym", "tank_baselines", "tank_agents") and not path.startswith(libraries):
            place = f" ({os.path.basename(path)}, line {line})"
    return f"{' '.join(filter(None, [type(error).__name__, when]))}: {error}{place}"


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def check_number(name: str, value: object, low: float, high: float = math.inf) -> float:
    """Return a finite number within its limits, or raise."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low <= number <= high and math.isfinite(number):
            return number
    limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
    raise InputError(f"{name} must be a finite number {limits}, not {value!r}.")


def check_count(name: str, value: object, low: int, high: int) -> int:
    """Return a whole number within its limits, or raise."""
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(f'this needs {module}. In your clone of tank-gym, run: pip install ".[{extra}]"') from error
