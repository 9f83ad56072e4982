"""The files that a policy reads: its modules wherever they lie, and its weights and settings."""

import contextlib
import hashlib
import importlib.util
import os
import sys
import sysconfig
from typing import Any

_LIBRARY, _PACKAGES = (sysconfig.get_path(name) for name in ("stdlib", "purelib"))
_NUMBA_CACHE = (".nbi", ".nbc")


def digest(path: str) -> str:
    """Of a file's content; empty if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:24]
    except OSError:
        return ""


class SourceWatch:
    """From now on, notes each file that this process opens for reading, as it was at that moment."""

    def __init__(self) -> None:
        self.digests: dict[str, str] = {}
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int) or arguments[2] & (os.O_WRONLY | os.O_RDWR):
            return
        path = os.path.abspath(os.fsdecode(arguments[0]))
        if path.endswith(".pyc"):
            with contextlib.suppress(ValueError):
                path = importlib.util.source_from_cache(path)
        is_pythons_own = path.startswith(_LIBRARY) and not path.startswith(_PACKAGES)
        if (
            path in self.digests
            or is_pythons_own
            or path.endswith(_NUMBA_CACHE)
            or path.startswith(("/proc/", "/sys/"))
        ):
            return
        if os.path.isfile(path):
            self.digests[path] = ""  # first, since the digest opens the file too
            self.digests[path] = digest(path)
