"""Worker processes, for scoring, tuning and training alike. One can be stopped when it hangs, and lost when it crashes.

A worker is a fresh interpreter, on every system. It ends as soon as its parent does.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import IO, Any, TypeVar

import cloudpickle

from tank_gym.errors import InputError, MissingExtra

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GRACE = 1.0  # seconds in which a worker may end by itself
_EXITING = 5.0  # seconds to wait for the exit code of one that has closed its pipe
_TICK = 0.2  # seconds; on Windows, Ctrl-C cannot end a wait that has no time limit
_REPORT, _RESULT, _ERROR, _GONE = "report", "result", "error", "gone"

Report = Callable[[Any], None]
T = TypeVar("T")

before_exit: list[Callable[[], None]] = []  # what a worker does when its parent has gone, even if its work hangs


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pack(function: Callable[..., object], *arguments: Any) -> bytes:
    """The call `function(report, *arguments)`, with the folders in which its files and modules are found.

    `report` sends a value to the parent while the call goes on.
    """
    return pickle.dumps((os.getcwd(), sys.path, cloudpickle.dumps((function, arguments))))


class WorkerLost(Exception):
    """A worker ended without a result."""

    def __init__(self, exit_code: int | None) -> None:
        super().__init__(exit_code)
        self.exit_code = exit_code


class Worker:
    """Carries out one packed call after another. Its process starts with the first, and again after `stop`."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        self.time_limit: float | None = None
        """Seconds without a report, after which `result` stops the worker. Each call starts without a limit."""

    def submit(self, call: bytes) -> None:
        """Start a call, without waiting for it."""
        if self._is_closed:
            raise WorkerLost(None)
        process = self._process or self._start()
        self.time_limit = None
        assert process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # a dead process shows in `result`
            pickle.dump(call, process.stdin)
            process.stdin.flush()

    def result(self, on_report: Report = lambda value: None) -> Any:
        """Wait for the call to end. Raises its `InputError`, a `TimeoutError`, or `WorkerLost`."""
        process, heard_at = self._process, time.monotonic()
        while True:
            try:
                kind, value = self._messages.get(timeout=_TICK)
            except queue.Empty:
                if self.time_limit is not None and time.monotonic() > heard_at + self.time_limit:
                    self.stop()
                    raise TimeoutError from None
                continue
            if kind == _RESULT:
                return value
            if kind == _ERROR:
                raise value
            if kind == _GONE:
                if process is not None:
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        process.wait(_EXITING)
                raise WorkerLost(self.stop())
            on_report(value)
            heard_at = time.monotonic()

    def _start(self) -> "subprocess.Popen[bytes]":
        command = [sys.executable, "-P", "-c", f"import {__name__} as workers; workers.serve()"]
        pipe = subprocess.PIPE
        self._process = process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=_ONE_THREAD | os.environ)
        self._messages: queue.Queue[Any] = queue.Queue()
        threading.Thread(target=_listen, args=(process.stdout, self._messages, (_GONE, None)), daemon=True).start()
        return process

    def stop(self) -> int | None:
        """End the process, and return its exit code."""
        process, self._process = self._process, None
        if process is None:
            return None
        with contextlib.suppress(OSError, ValueError, subprocess.TimeoutExpired):
            assert process.stdin is not None
            process.stdin.close()  # on which it ends
            process.wait(_GRACE)
        with contextlib.suppress(OSError), process:
            process.kill()
        return process.wait()

    def close(self) -> None:
        """Stop for good."""
        self._is_closed = True
        self.stop()


def over_workers(work: Callable[[Worker, int], T], tasks: int, workers: int) -> Iterator[tuple[int, T]]:
    """Call `work(worker, number)` for each task's number, side by side, and yield each number and result as it ends."""
    everyone, idle = [Worker() for _ in range(workers)], queue.SimpleQueue[Worker]()
    for worker in everyone:
        idle.put(worker)

    def run(number: int) -> tuple[int, T]:
        worker = idle.get()
        try:
            return number, work(worker, number)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(workers)
    try:
        waiting = {threads.submit(run, number) for number in range(tasks)}
        while waiting:
            finished, waiting = wait(waiting, _TICK, FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in everyone:
            worker.close()


def _listen(stream: IO[bytes], messages: "queue.Queue[Any]", at_the_end: object) -> None:
    with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(stream))
    messages.put(at_the_end)


def serve() -> None:
    """The other side of a `Worker`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipes move aside, so that the work may print. On Windows, moreover, loading a library such as SciPy hangs
    # while another thread waits on the standard input.
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    waiting: queue.Queue[bytes | None] = queue.Queue()

    def end_with_parent() -> None:
        _listen(calls, waiting, None)
        for clean_up in before_exit:
            clean_up()
        os._exit(0)

    def send(kind: str, value: object) -> None:
        sys.stdout.flush()
        pickle.dump((kind, value), replies)
        replies.flush()

    threading.Thread(target=end_with_parent, daemon=True).start()
    while call := waiting.get():
        folder, paths, pickled = pickle.loads(call)
        if os.path.isdir(folder):
            os.chdir(folder)
        sys.path += [path for path in paths if path not in sys.path]
        try:
            function, arguments = pickle.loads(pickled)
            send(_RESULT, function(lambda value: send(_REPORT, value), *arguments))
        except (InputError, MissingExtra) as error:
            send(_ERROR, error)
