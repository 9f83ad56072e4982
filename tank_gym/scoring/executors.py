"""Where jobs run: in this process, or in local processes. The scores are the same."""

import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Protocol

from tank_gym.errors import PolicyFailure
from tank_gym.playing.rollout import Rollout
from tank_gym.scoring.jobs import Job
from tank_gym.scoring.worker import Worker, pack

Finished = Iterator[tuple[int, Rollout | PolicyFailure | None]]


class Executor(Protocol):
    def __call__(self, jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
        """Yield each job's number and outcome as it ends. A job that is no longer wanted may give None."""


def here(jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
    for number, job in enumerate(jobs):
        yield number, job.run(lambda: None) if is_wanted(number) else None


def processes(count: int, time_limit: float) -> Executor:
    def execute(jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
        workers, idle = [Worker() for _ in range(count)], queue.SimpleQueue[Worker]()
        for worker in workers:
            idle.put(worker)

        def run(number: int) -> tuple[int, Rollout | PolicyFailure | None]:
            worker = idle.get()
            try:
                return number, worker.run(pack(jobs[number]), time_limit) if is_wanted(number) else None
            finally:
                idle.put(worker)

        pool = ThreadPoolExecutor(count)
        try:
            for future in as_completed([pool.submit(run, number) for number in range(len(jobs))]):
                yield future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.stop()

    return execute
