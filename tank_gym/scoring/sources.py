"""The files that a policy reads: its modules wherever they lie, and its weights and settings."""

import contextlib
import hashlib
import importlib.util
import os
import sys
import sysconfig
from typing import Any

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_SITE_PACKAGES = sysconfig.get_path("purelib")  # which may lie inside the standard library's folder
_SYSTEM_FOLDERS = ("/proc/", "/sys/")
_NUMBA_CACHE_SUFFIXES = (".nbi", ".nbc")


def digest(path: str) -> str:
    """A hash of a file's content. Empty if the file cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:24]
    except OSError:
        return ""


class SourceWatch:
    """Records a digest of each file that this process opens for reading from now on, as it is when first opened."""

    def __init__(self) -> None:
        self.digests: dict[str, str] = {}
        sys.addaudithook(self._on_audit_event)

    def _on_audit_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open":
            return
        file, _, flags = arguments[:3]
        is_descriptor = isinstance(file, int)
        if is_descriptor or flags & (os.O_WRONLY | os.O_RDWR):
            return
        path = os.path.abspath(os.fsdecode(file))
        if path.endswith(".pyc"):
            with contextlib.suppress(ValueError):
                path = importlib.util.source_from_cache(path)
        if path not in self.digests and not _is_ignored(path) and os.path.isfile(path):
            self.digests[path] = ""  # `digest` opens the file too, and that event must find it here
            self.digests[path] = digest(path)


def _is_ignored(path: str) -> bool:
    """Whether this file cannot be part of a policy."""
    is_standard_library = path.startswith(_STANDARD_LIBRARY) and not path.startswith(_SITE_PACKAGES)
    return is_standard_library or path.endswith(_NUMBA_CACHE_SUFFIXES) or path.startswith(_SYSTEM_FOLDERS)
