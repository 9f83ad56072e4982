"""The time and memory of a Python process, on any system. Needs psutil."""

import contextlib
import subprocess
import sys
import time

import psutil


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds, and the most MB that the process or one of its children held."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, *(part.memory_info().rss for part in [process, *process.children()]))
        time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - start, peak / 1e6
