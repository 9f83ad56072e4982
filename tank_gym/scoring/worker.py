"""A process that runs jobs, and that can be stopped when a policy hangs or lost when one crashes."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from typing import IO, Any, NamedTuple

import cloudpickle

from tank_gym.errors import InputError, MissingExtra, PolicyFailure
from tank_gym.playing.rollout import Rollout
from tank_gym.policies.foreign import is_foreign, stop_all
from tank_gym.policies.registry import is_registered
from tank_gym.scoring.jobs import Job, Optimum
from tank_gym.scoring.sources import SourceWatch

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PULSE = 0.2  # seconds between signs of life
_GRACE = 1.0  # seconds
_READY, _ALIVE, _GONE = "ready", "alive", "gone"


class Packed(NamedTuple):
    request: bytes
    leaves_traces: bool


def pack(job: Job) -> Packed:
    """The job, with the folders in which its policy's files and modules are found."""
    try:
        request = pickle.dumps((os.getcwd(), sys.path, cloudpickle.dumps(job)))
        return Packed(request, not (job.policy is Optimum or is_registered(job.policy)))
    except Exception as error:
        raise InputError(
            f"a policy cannot be sent to another process ({error}). Give its class or its name, and not an instance."
        ) from error


class Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, packed: Packed, time_limit: float) -> Rollout | PolicyFailure:
        """Like `Job.run`. A policy fails if it spends over `time_limit` seconds on being built or on one step."""
        try:
            return self._run(packed.request, time_limit)
        finally:
            if packed.leaves_traces:  # whatever a user's code changed in the process must not reach the next job
                self.stop()

    def _run(self, request: bytes, time_limit: float) -> Rollout | PolicyFailure:
        if self._process is None:
            self._start()
        assert self._process is not None and self._process.stdin is not None
        with contextlib.suppress(OSError):  # a dead process shows below
            pickle.dump((request, time_limit), self._process.stdin)
            self._process.stdin.flush()
        patience = None  # starting up and compiling are not the policy's time
        while True:
            try:
                message = self._messages.get(timeout=patience)
            except queue.Empty:
                self.stop()
                return PolicyFailure(f"it was stopped at the time limit of {time_limit:g} s for one step.")
            if message == _GONE:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(5)  # for its own exit code
                return PolicyFailure(f"it ended its process (exit code {self.stop()}).")
            if isinstance(message, InputError | MissingExtra):
                raise message
            if message not in (_READY, _ALIVE):
                return message
            if message == _READY:
                patience = time_limit + _PULSE

    def _start(self) -> None:
        command = [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=ONE_THREAD | os.environ
        )
        self._messages: queue.Queue[Any] = queue.Queue()
        threading.Thread(target=_listen, args=(self._process.stdout, self._messages), daemon=True).start()

    def stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        with contextlib.suppress(OSError, ValueError, subprocess.TimeoutExpired):
            assert process.stdin is not None
            process.stdin.close()  # on which it stops any program that it started, and ends
            process.wait(_GRACE)
        with contextlib.suppress(OSError), process:
            process.kill()
        return process.wait()


def _listen(stream: IO[bytes], messages: "queue.Queue[Any]") -> None:
    with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(stream))
    messages.put(_GONE)


def serve() -> None:
    """The other side of a `Worker`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipes move aside, so that a policy may print.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.Queue[Any] = queue.Queue()
    last_pulse, sources = 0.0, SourceWatch()

    def watch() -> None:
        _listen(requests, jobs)
        stop_all()
        os._exit(0)  # nobody waits for us any more, even if a policy hangs

    def send(message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    def pulse() -> None:
        nonlocal last_pulse
        if time.monotonic() > last_pulse + _PULSE:
            last_pulse = time.monotonic()
            send(_ALIVE)

    threading.Thread(target=watch, daemon=True).start()
    while (message := jobs.get()) != _GONE:
        request, time_limit = message
        folder, paths, pickled = pickle.loads(request)
        if os.path.isdir(folder):
            os.chdir(folder)
        sys.path += [path for path in paths if path not in sys.path]
        try:
            job = pickle.loads(pickled)
            job.setup.warm_up(job.seeds[0])
            if not is_foreign(job.policy):  # which keeps its own time, and can say more when that runs out
                send(_READY)
            outcome = job.run(pulse, time_limit)
            if isinstance(outcome, Rollout):
                outcome = replace(outcome, sources=dict(sources.digests))
        except (InputError, MissingExtra) as error:
            outcome = error
        sys.stdout.flush()
        send(outcome)
