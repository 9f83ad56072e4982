"""The disk cache, made safe to lose: whatever is wrong with it, the code is compiled again."""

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


def kept(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, from a file of its own in Numba's folder if it was made before."""
    try:
        folder = Path(FunctionCache(kept).cache_path)
    except RuntimeError:  # no folder is writable
        return make()

    def seal(content: bytes) -> bytes:
        return hashlib.sha256(key.encode() + content).digest()

    path, size = folder / f"traced-{seal(b'').hex()[:24]}.nbc", hashlib.sha256().digest_size
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:size] == seal(stored[size:]):
            return stored[size:]
    content = make()
    with contextlib.suppress(InputError), replacing(path) as draft:
        draft.write_bytes(seal(content) + content)
    return content


class ForgivingCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_file)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # such as a full disk
            super().save_overload(signature, result)


class _CheckedFiles:
    """Entries carry a checksum and their key, since damaged machine code would still load, and so would another's.

    Numba writes its index before the data, and uses the names of its files again.
    """

    def __init__(self, files: Any) -> None:
        self.files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        try:
            entry = self.files.load(key)
            if not entry or zlib.crc32(entry[1]) != entry[0]:
                return None
            own_key, data = pickle.loads(entry[1])
            return data if own_key == key else None
        except Exception:  # a damaged pickle can raise anything
            return None

    def save(self, key: Any, data: Any) -> None:
        content = cloudpickle.dumps((key, data))
        try:
            self.files.save(key, (zlib.crc32(content), content))
        except Exception:  # saving reads the index, which may be what is damaged
            self.flush()
            self.files.save(key, (zlib.crc32(content), content))
