"""Where jobs run: in this process, or in local processes. The scores are the same."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from tank_gym.errors import PolicyFailure
from tank_gym.playing.rollout import Rollout
from tank_gym.scoring.isolation import PackedJob
from tank_gym.scoring.jobs import Job
from tank_gym.workers import Worker, over_workers

Finished = Iterator[tuple[int, Rollout | PolicyFailure | None]]


class Executor(Protocol):
    def __call__(self, jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
        """Yield each job's number and outcome as it ends. A job that is no longer wanted may give None."""


def here(jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
    for number, job in enumerate(jobs):
        yield number, job.run(lambda: None) if is_wanted(number) else None


def processes(count: int, time_limit: float) -> Executor:
    def execute(jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
        def run(worker: Worker, number: int) -> Rollout | PolicyFailure | None:
            return PackedJob.of(jobs[number], time_limit).run_in(worker) if is_wanted(number) else None

        return over_workers(run, len(jobs), count)

    return execute
