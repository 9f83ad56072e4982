"""Sharing the rows of an array among the cores."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.workers import Report, Worker, WorkerLost, pack

Work = Callable[[Array], Array]


@contextlib.contextmanager
def shared(work: Work, processes: int) -> Iterator[Work]:
    """`work`, with its rows spread over this process and workers.

    This process does the part of a worker that fails, so that any error is raised here.
    """
    helpers = [Worker() for _ in range(processes - 1)]

    def together(rows: Array) -> Array:
        own, *others = np.array_split(rows, min(len(helpers) + 1, len(rows)))
        try:
            calls = [pack(_work_on, work, part) for part in others]
        except Exception:  # a user's class may hold something that cannot be sent
            return work(rows)
        busy = helpers[: len(calls)]
        for helper, call in zip(busy, calls, strict=True):
            helper.submit(call)
        results = [work(own)]
        for helper, part in zip(busy, others, strict=True):
            result = None
            with contextlib.suppress(WorkerLost, InputError):
                result = helper.result()
            if result is None:
                helper.close()
                helpers.remove(helper)
            results.append(work(part) if result is None else result)
        return np.concatenate(results)

    try:
        yield together
    finally:
        for helper in helpers:
            helper.close()


def _work_on(report: Report, work: Work, rows: Array) -> Array | None:
    try:
        return work(rows)
    except Exception:
        return None
