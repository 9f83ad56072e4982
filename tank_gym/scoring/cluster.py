"""Running jobs on a Dask cluster."""

import functools
import hashlib
import importlib.util
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from tank_gym.errors import InputError, PolicyFailure, require
from tank_gym.playing import Rollout
from tank_gym.scoring.executors import Executor, Finished
from tank_gym.scoring.isolation import PackedJob
from tank_gym.scoring.jobs import Job
from tank_gym.workers import Worker

PATIENCE = 60.0  # seconds without any worker
_POLL = 1.0
_PACKAGES = ("tank_gym", "tank_baselines", "tank_agents")
_on_this_thread = threading.local()


def cluster(address: str, time_limit: float) -> Executor:
    def execute(jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
        distributed = require("distributed", "cluster")
        for log in ("distributed", "distributed.client"):  # which would show a lost scheduler as a traceback
            logging.getLogger(log).setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address} ({error}). Check the address.") from None

        def remotely(*arguments: Any) -> Any:
            # Nested, so that Dask sends it whole to a worker that may have any tank-gym, or none.
            try:
                from tank_gym.scoring.cluster import run_here
            except ImportError:
                return None
            return run_here(*arguments)

        try:
            with client:
                packed = (PackedJob.of(job, time_limit) for job in jobs)
                futures = [client.submit(remotely, installation(), *job, pure=False) for job in packed]
                for number in _as_finished(client, futures, address):
                    if (outcome := futures[number].result()) is None:
                        raise InputError(
                            f"a worker of {address} has another version of tank-gym, or none, so its scores could "
                            "differ. Install this one on every machine, and restart the workers."
                        )
                    yield number, outcome
        except (OSError, CancelledError, distributed.KilledWorker, distributed.client.ClosedClientError) as error:
            raise InputError(
                f"the Dask cluster at {address} was lost ({type(error).__name__}). Start it again. "
                "With --out, the same command resumes."
            ) from None

    return execute


def _as_finished(client: Any, futures: list[Any], address: str) -> Iterator[int]:
    waiting, idle_since = dict(enumerate(futures)), None
    while waiting:
        if finished := [number for number, future in waiting.items() if future.done()]:
            yield from finished
            waiting = {number: future for number, future in waiting.items() if number not in finished}
        elif client.status != "running":
            raise ConnectionError
        elif client.nthreads():
            idle_since = None
            time.sleep(_POLL / 5)
        elif idle_since is None:
            idle_since = time.monotonic()
            print(f"The scheduler has no workers. Waiting up to {PATIENCE:g} s for one.", file=sys.stderr, flush=True)
        elif time.monotonic() > idle_since + PATIENCE:
            raise InputError(f"the Dask scheduler has no workers. Start one with: dask worker {address}")
        else:
            time.sleep(_POLL)


@functools.cache
def installation() -> str:
    """A digest of the installed code and data, since two checkouts can share a version number."""
    digest = hashlib.sha256()
    for spec in map(importlib.util.find_spec, _PACKAGES):
        folder = Path(str(spec and spec.origin)).parent
        for path in sorted(folder.rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".toml", ".npz"):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def run_here(wanted: str, *packed_job: Any) -> Rollout | PolicyFailure | None:
    """On a Dask worker. None if it has another installation."""
    if wanted != installation():
        return None
    return PackedJob(*packed_job).run_in(vars(_on_this_thread).setdefault("worker", Worker()))
