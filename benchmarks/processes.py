"""The time and memory of a Python process, on any system. Needs psutil."""

import contextlib
import subprocess
import sys
import time
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the most that the process or any one of its children held


def measure(*arguments: str) -> Usage:
    """Run Python with these arguments, and sample its memory until it ends."""
    start = time.perf_counter()
    peak_bytes = 0
    process = psutil.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):  # a process may end while it is read
            for member in [process, *process.children()]:
                peak_bytes = max(peak_bytes, member.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return Usage(time.perf_counter() - start, peak_bytes / 1e6)
