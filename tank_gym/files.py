"""Reading files as people save them, and writing them whole or not at all."""

import codecs
import itertools
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tank_gym.errors import InputError, warn

PathLike = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds between tries to replace a file
_FORMATS = {".json", ".toml", ".yaml", ".yml", ".xml", ".csv", ".xlsx", ".mat", ".npz", ".pkl", ".png", ".pdf", ".svg"}


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            content = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if too_large or len(content) > max_bytes:
        raise InputError(f"{path}: is over the limit of {max_bytes / 1e6:g} MB. Check that it is the right file.")
    return content


def read_text(path: PathLike, max_bytes: int) -> str:
    return as_text(path, read_bytes(path, max_bytes))


def as_text(path: PathLike, content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252 text with any line ending."""
    try:
        text = _decode(content)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: is not a text file, or is cut short. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 8:  # UTF-16 without a mark
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    # Any byte that is not UTF-8 is read as Windows-1252, so that a file edited in both stays whole.
    return re.sub("[\udc80-\udcff]", _windows_character, content.decode("utf-8", "surrogateescape"))


def _windows_character(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")


def check_writable(path: PathLike) -> None:
    """Refuse an output path before any long work is spent on it."""
    target = Path(path)
    if len(os.fsencode(target.name)) > 240:
        raise InputError(f"{path!s:.60}...: is too long a name. Choose a shorter one.")
    if os.path.isdir(target):
        raise InputError(f"{path}: is a folder. Give the name of a file.")
    if not os.path.isdir(target.parent):
        raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder {target.parent} is read-only. Choose another.")


def check_replaceable(path: PathLike, marker: str, kind: str) -> None:
    """Also refuse to replace a file of another kind: one without `marker` near its start."""
    check_writable(path)
    if os.path.isfile(path) and os.path.getsize(path):
        with open(path, "rb") as file:
            if marker.encode() not in file.read(4000).replace(b"\0", b""):
                raise InputError(f"{path}: exists, and is not a {kind} file. Choose another name, or delete it first.")


def refuse_overwriting(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that is one of the inputs, under any name."""
    sources = [path for path in inputs if path and os.path.isfile(path)]
    for path in filter(None, outputs):
        if os.path.isfile(path) and any(os.path.samefile(path, source) for source in sources):
            raise InputError(f"{path}: is an input of this command. Choose another name for the output.")


def keep_copy(path: Path) -> Path | None:
    """Copy a file that is about to be replaced to `name.old-1.ext`, or the next free number. None if there is none."""
    if not path.is_file() or not path.stat().st_size:
        return None
    names = (path.with_name(f"{path.stem}.old-{number}{path.suffix}") for number in itertools.count(1))
    copy = next(name for name in names if not name.exists())
    with replacing(copy) as draft:
        shutil.copy2(path, draft)
    return copy


@contextmanager
def claimed(path: PathLike) -> Iterator[None]:
    """Keep other runs from writing to a file or folder. The claim ends with the process, however that ends."""
    import filelock

    target = Path(path).resolve()
    lock = filelock.FileLock(target / ".lock" if target.is_dir() else target.with_name(f".{target.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"{path}: another run is writing to it. Wait for that, or choose another name.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another path.") from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release instead
            os.unlink(lock.lock_file)
        lock.release()


def make_folder(path: PathLike) -> None:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder ({error.strerror}). Choose another path.") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft with the same suffix, which replaces `path` only if the block succeeds."""
    check_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.draft{target.suffix}")
    try:
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        _replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another path.") from None
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while another program has the target open, as a reader or a virus scanner does for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    os.replace(draft, target)


def warn_of_suffix(path: PathLike, own: str) -> None:
    """Say so if a file's name promises another format than the one that it gets."""
    if Path(path).suffix.lower() in _FORMATS - {own}:
        warn(f"{path}: is written as {own[1:].upper()}, whatever its name. End the name in {own}.")


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
