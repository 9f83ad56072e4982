import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import pytest

from tank_gym.compiling import cache

PROGRAM = "import numpy as np; from tank_gym.scenario.randomness import uniform; print(uniform(np.arange(2), 0, 2))"
FULL_DISK = """
import errno, numba.core.caching as caching
def full(*arguments): raise OSError(errno.ENOSPC, "No space left on device")
caching.IndexDataCacheFile._open_for_write = full
"""


def run(folder, before=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder), "NUMBA_DEBUG_CACHE": "1"}
    done = subprocess.run([sys.executable, "-c", before + PROGRAM], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout[done.stdout.index("[[") :], "data saved" in done.stdout


def test_a_damaged_cache_is_compiled_again_and_a_full_disk_is_no_fault(tmp_path):
    expected, saved = run(tmp_path, FULL_DISK)
    assert not saved and run(tmp_path) == (expected, True)

    def flipped(content):
        return content[: len(content) // 2] + bytes(range(40)) + content[len(content) // 2 + 40 :]

    for pattern, damage in (
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: content[:99]),
        ("*.nbc", flipped),
    ):
        for path in tmp_path.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert run(tmp_path) == (expected, True)
    assert run(tmp_path) == (expected, False)


def test_traced_code_is_made_again_if_its_file_is_damaged_or_anothers(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [cache.cached_bytes("a", lambda: b"first"), cache.cached_bytes("a", lambda: b"second")] == [b"first"] * 2
    (path,) = tmp_path.rglob("*.nbc")
    cache.cached_bytes("b", lambda: b"other")
    (other,) = set(tmp_path.rglob("*.nbc")) - {path}
    for content in (b"", path.read_bytes()[:-1], other.read_bytes()):
        path.write_bytes(content)
        assert [cache.cached_bytes("a", lambda: b"anew"), cache.cached_bytes("a", lambda: b"twice")] == [b"anew"] * 2
    path.unlink()
    path.mkdir()  # so that it can be neither read nor written
    assert cache.cached_bytes("a", lambda: b"unsaved") == b"unsaved"


@pytest.mark.parametrize("command", ["bench", "list"])
def test_switching_numba_off_gets_a_message(cli, monkeypatch, command):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert "NUMBA_DISABLE_JIT is set" in cli(command, ok=False)


def test_an_entry_for_another_key_is_not_loaded():
    """Numba's index may point at the file of another processor or signature."""
    entries = []
    files = SimpleNamespace(flush=None, save=lambda key, entry: entries.append(entry), load=lambda key: entries[0])
    checked = cache._CheckedFiles(files)
    checked.save(("signature", "processor A"), "code")
    assert [checked.load(("signature", f"processor {name}")) for name in "AB"] == ["code", None]
