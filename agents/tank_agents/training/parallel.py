"""Training runs over the cores, each in a process of its own, so that one that fails leaves the others running."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence

from tank_agents.training.record import read_record
from tank_agents.training.run import Run
from tank_gym.errors import InputError
from tank_gym.files import claimed
from tank_gym.scoring import ONE_THREAD

_POLL = 0.25  # seconds


def train_all(runs: Sequence[Run], workers: int, advance: Callable[[float], None], tensorboard: bool = False) -> None:
    """Afterwards each run's record says whether it finished, or why it failed."""
    waiting = [run for run in runs if not run.record.finished]
    for run in waiting:  # so that a bad recipe shows at once, and a seed that never starts is still on record
        if not run.record.steps:
            run.begin()
    running: dict[Run, subprocess.Popen[bytes]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                run = waiting.pop(0)
                run.update_record(failure=None)
                running[run] = _start(run, tensorboard)
            time.sleep(_POLL)
            for run, process in list(running.items()):
                code = process.poll()
                with contextlib.suppress(InputError):
                    run.record = read_record(run.folder)
                if code is not None:
                    _stop(running.pop(run))
                    if not (run.record.finished or run.record.failure):
                        run.update_record(failure=f"its process ended with exit code {code}.")
            advance(sum(min(run.record.steps / run.record.recipe.steps, 1) for run in runs) / len(runs))
    finally:
        for process in running.values():
            _stop(process)


def _start(run: Run, tensorboard: bool) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-P", "-c", f"import {__name__} as parallel; parallel.serve()"]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, env=ONE_THREAD | os.environ)
    assert process.stdin is not None
    with contextlib.suppress(OSError):  # a dead process shows by its exit code
        pickle.dump((run, tensorboard), process.stdin)
        process.stdin.flush()
    return process


def _stop(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError), process:
        process.kill()


def serve() -> None:
    """The other side of `_start`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    run, tensorboard = pickle.load(sys.stdin.buffer)

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with claimed(run.folder):
        try:
            run.train(tensorboard=tensorboard)
        except InputError as error:
            run.update_record(failure=run.record.failure or str(error))
