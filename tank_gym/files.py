"""Reading text files in any common encoding, and writing files atomically: completely or not at all."""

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
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"
_SAMPLE_BYTES = 200  # from the start of a file, to recognise UTF-16 that has no byte order mark
_MIN_SHARE_OF_ZEROS = 1 / 8  # in that sample. In UTF-16, one of the two bytes of an ASCII character is zero

_MAX_NAME_BYTES = 240  # most systems allow 255, and a lock file or an old copy has a slightly longer name
_MARKER_SEARCH_BYTES = 4000  # from the start of a file, to recognise its kind
_RETRY_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds between tries to replace a file
_KNOWN_SUFFIXES = {
    ".json", ".toml", ".yaml", ".yml", ".xml", ".csv", ".xlsx", ".mat", ".npz", ".pkl", ".png", ".pdf", ".svg",
}  # fmt: skip


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """The content of a file. Raises an `InputError` if it cannot be read or is too large."""
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            content = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if too_large or len(content) > max_bytes:  # a pipe does not report its size in advance
        raise InputError(f"{path}: is over the limit of {max_bytes / 1e6:g} MB. Check that it is the right file.")
    return content


def read_text(path: PathLike, max_bytes: int) -> str:
    return as_text(path, read_bytes(path, max_bytes))


def as_text(path: PathLike, content: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252 text with any line ending."""
    try:
        text = _decode(content)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path}: is not a text file, or is cut short. Save it as UTF-8 text.")
    text = text.lstrip("\N{BYTE ORDER MARK}").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding)

    sample = content[:_SAMPLE_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) * _MIN_SHARE_OF_ZEROS:
        return content.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le")

    # Any byte that is not UTF-8 is read as Windows-1252, so that a file that was edited in both loses nothing.
    # "surrogateescape" turns each such byte into a character from U+DC80 to U+DCFF.
    text = content.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", _as_windows_character, text)


def _as_windows_character(escaped: re.Match[str]) -> str:
    original_byte = escaped[0].encode("utf-8", "surrogateescape")
    return original_byte.decode("cp1252", "replace")


def check_writable(path: PathLike) -> None:
    """Refuse an output path that cannot be written. Call this before any long computation."""
    target = Path(path)
    if len(os.fsencode(target.name)) > _MAX_NAME_BYTES:
        raise InputError(f"{path!s:.60}...: is too long a name. Choose a shorter one.")
    if os.path.isdir(target):
        raise InputError(f"{path}: is a folder. Give the name of a file.")
    if not os.path.isdir(target.parent):
        raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder {target.parent} is read-only. Choose another.")


def check_replaceable(path: PathLike, marker: str, kind: str) -> None:
    """Like `check_writable`, but also refuse to replace a file of another kind: one without `marker` near its start."""
    check_writable(path)
    if not os.path.isfile(path) or not os.path.getsize(path):
        return
    with open(path, "rb") as file:
        start = file.read(_MARKER_SEARCH_BYTES)
    start = start.replace(b"\0", b"")  # so that the marker is found in UTF-16 and UTF-32 too
    if marker.encode() not in start:
        raise InputError(f"{path}: exists, and is not a {kind} file. Choose another name, or delete it first.")


def refuse_overwriting(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that is one of the inputs, under any name."""
    input_files = [path for path in inputs if path and os.path.isfile(path)]
    for path in outputs:
        if not path or not os.path.isfile(path):
            continue
        if any(os.path.samefile(path, input_file) for input_file in input_files):
            raise InputError(f"{path}: is an input of this command. Choose another name for the output.")


def keep_copy(path: Path) -> Path | None:
    """Copy a file that is about to be replaced to `name.old-1.ext`, or the next free number.

    Returns the path of the copy, or None if the file is missing or empty.
    """
    if not path.is_file() or not path.stat().st_size:
        return None
    for number in itertools.count(1):
        copy = path.with_name(f"{path.stem}.old-{number}{path.suffix}")
        if not copy.exists():
            break
    with replacing(copy) as draft:
        shutil.copy2(path, draft)
    return copy


@contextmanager
def claimed(path: PathLike) -> Iterator[None]:
    """Lock a file or folder, so that no other run writes to it. The lock is released even if the process crashes."""
    import filelock

    target = Path(path).resolve()
    lock_path = target / ".lock" if target.is_dir() else target.with_name(f".{target.name}.lock")
    lock = filelock.FileLock(lock_path)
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
    """Yield the path of a temporary file with the same suffix. It replaces `path` only if the block succeeds."""
    check_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.draft{target.suffix}")
    try:
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        _replace_with_retries(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another path.") from None
    finally:
        draft.unlink(missing_ok=True)


def _replace_with_retries(draft: Path, target: Path) -> None:
    """Windows refuses to replace a file while another program, such as a virus scanner, has it open for a moment."""
    for pause in _RETRY_PAUSES:
        try:
            os.replace(draft, target)
            return
        except PermissionError:
            time.sleep(pause)
    os.replace(draft, target)


def warn_of_suffix(path: PathLike, expected: str) -> None:
    """Warn if the suffix of a file names another format than the one in which it is written."""
    suffix = Path(path).suffix.lower()
    if suffix != expected and suffix in _KNOWN_SUFFIXES:
        format_name = expected.removeprefix(".").upper()
        warn(f"{path}: is written as {format_name}, whatever its name. End the name in {expected}.")


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with its line endings unchanged."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
