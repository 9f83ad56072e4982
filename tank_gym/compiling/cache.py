"""The disk cache of compiled code. If an entry is missing, damaged or cannot be written, the code is compiled again."""

import contextlib
import hashlib
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
from numba.core.caching import FunctionCache

from tank_gym.errors import InputError
from tank_gym.files import replacing

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cached_bytes(key: str, make: Callable[[], bytes]) -> bytes:
    """The result of `make()`, read from a file in Numba's cache folder if it was made before under this key."""
    try:
        folder = Path(FunctionCache(cached_bytes).cache_path)
    except RuntimeError:  # no folder is writable
        return make()
    key_digest = hashlib.sha256(key.encode()).hexdigest()
    path = folder / f"traced-{key_digest[:24]}.nbc"

    # A file holds a checksum and then the content.
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] == _checksum(key, content):
            return content

    content = make()
    with contextlib.suppress(InputError), replacing(path) as draft:
        draft.write_bytes(_checksum(key, content) + content)
    return content


def _checksum(key: str, content: bytes) -> bytes:
    """It covers the key too, so that the file of another key does not pass."""
    return hashlib.sha256(key.encode() + content).digest()


class FaultTolerantCache(FunctionCache):
    """Numba's cache for one function, changed so that a damaged entry or a full disk is not an error."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_file)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # such as a full disk
            super().save_overload(signature, result)


class _CheckedFiles:
    """Wraps Numba's cache files, and stores a checksum and the key in each entry.

    Without the checksum, damaged machine code would still load. Without the key, the code of another entry could
    load, because Numba writes its index before the data and reuses the names of its files.
    """

    def __init__(self, files: Any) -> None:
        self.files = files
        self.flush = files.flush

    def load(self, key: Any) -> Any:
        try:
            entry = self.files.load(key)
            if not entry:
                return None
            checksum, content = entry
            if zlib.crc32(content) != checksum:
                return None
            stored_key, data = pickle.loads(content)
            return data if stored_key == key else None
        except Exception:  # a damaged pickle can raise anything
            return None

    def save(self, key: Any, data: Any) -> None:
        content = cloudpickle.dumps((key, data))
        entry = (zlib.crc32(content), content)
        try:
            self.files.save(key, entry)
        except Exception:  # saving reads the index, which may be damaged too
            self.flush()
            self.files.save(key, entry)
