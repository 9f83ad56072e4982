"""Dividing the rows of an array among processes."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.workers import Report, Worker, WorkerLost, pack

RowFunction = Callable[[Array], Array]  # each row of its result depends only on the same row of its argument


@contextlib.contextmanager
def in_parallel(function: RowFunction, processes: int) -> Iterator[RowFunction]:
    """Yield a function that gives the same result, and divides the rows between this process and workers.

    If a worker fails, this process does that worker's rows again, so that any error is raised here.
    """
    workers = [Worker() for _ in range(processes - 1)]

    def parallel_function(rows: Array) -> Array:
        own_rows, *other_parts = np.array_split(rows, min(len(workers) + 1, len(rows)))
        try:
            calls = [pack(_call_in_worker, function, part) for part in other_parts]
        except Exception:  # a user's class may hold something that cannot be pickled
            return function(rows)
        busy = workers[: len(calls)]
        for worker, call in zip(busy, calls, strict=True):
            worker.submit(call)
        results = [function(own_rows)]
        for worker, part in zip(busy, other_parts, strict=True):
            result = _result_or_none(worker)
            if result is None:
                worker.close()
                workers.remove(worker)
                result = function(part)
            results.append(result)
        return np.concatenate(results)

    try:
        yield parallel_function
    finally:
        for worker in workers:
            worker.close()


def _result_or_none(worker: Worker) -> Array | None:
    try:
        return worker.result()
    except (WorkerLost, InputError):
        return None


def _call_in_worker(report: Report, function: RowFunction, rows: Array) -> Array | None:
    try:
        return function(rows)
    except Exception:
        return None
