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

WORKER_WAIT = 60.0  # seconds to wait for a scheduler that has no workers
_CONNECT_WAIT = 10  # seconds
# Seconds between two checks for finished jobs.
_POLL_WITH_WORKERS = 0.2
_POLL_WITHOUT_WORKERS = 1.0
_PACKAGES = ("tank_gym", "tank_baselines", "tank_agents")
_on_this_thread = threading.local()


def on_cluster(address: str, time_limit: float) -> Executor:
    """An executor that sends each job to the Dask scheduler at this address."""

    # It is nested so that Dask sends its code and not its name. The worker may have any tank-gym, or none.
    def run_remotely(*arguments: Any) -> Any:
        try:
            from tank_gym.scoring.cluster import run_here
        except ImportError:
            return None
        return run_here(*arguments)

    def execute(jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
        distributed = require("distributed", "cluster")
        client = _connect(distributed, address)
        try:
            with client:
                futures = []
                for job in jobs:
                    packed = PackedJob.of(job, time_limit)
                    # It is sent as its fields, because a worker without tank-gym could not unpickle its class.
                    futures.append(client.submit(run_remotely, installation(), *packed, pure=False))
                for number in _as_finished(client, futures, address):
                    outcome = futures[number].result()
                    if outcome is None:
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


def _connect(distributed: Any, address: str) -> Any:
    for log in ("distributed", "distributed.client"):  # they would show a lost scheduler as a traceback
        logging.getLogger(log).setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=_CONNECT_WAIT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}). Check the address.") from None


def _as_finished(client: Any, futures: list[Any], address: str) -> Iterator[int]:
    """Yield the number of each future as it finishes. Raises if the scheduler is lost or stays without workers."""
    waiting = dict(enumerate(futures))
    no_workers_since = None
    while waiting:
        finished = [number for number, future in waiting.items() if future.done()]
        if finished:
            yield from finished
            waiting = {number: future for number, future in waiting.items() if number not in finished}
        elif client.status != "running":
            raise ConnectionError
        elif client.nthreads():
            no_workers_since = None
            time.sleep(_POLL_WITH_WORKERS)
        elif no_workers_since is None:
            no_workers_since = time.monotonic()
            print(
                f"The scheduler has no workers. Waiting up to {WORKER_WAIT:g} s for one.", file=sys.stderr, flush=True
            )
        elif time.monotonic() > no_workers_since + WORKER_WAIT:
            raise InputError(f"the Dask scheduler has no workers. Start one with: dask worker {address}")
        else:
            time.sleep(_POLL_WITHOUT_WORKERS)


@functools.cache
def installation() -> str:
    """A digest of the installed code and data, since two checkouts can share a version number."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        folder = Path(str(spec and spec.origin)).parent
        for path in sorted(folder.rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".toml", ".npz"):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def run_here(client_installation: str, *packed_job: Any) -> Rollout | PolicyFailure | None:
    """Run a job on this Dask worker. None if its installation differs from the client's."""
    if client_installation != installation():
        return None
    if not hasattr(_on_this_thread, "worker"):
        _on_this_thread.worker = Worker()
    return PackedJob(*packed_job).run_in(_on_this_thread.worker)
