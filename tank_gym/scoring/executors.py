"""Where jobs run: in this process, or in local processes. The scores are the same."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from tank_gym.errors import PolicyFailure
from tank_gym.playing.rollout import Rollout
from tank_gym.scoring.isolation import PackedJob
from tank_gym.scoring.jobs import Job
from tank_gym.workers import Worker, map_on_workers

Outcome = Rollout | PolicyFailure | None  # None for a job that was skipped
Finished = Iterator[tuple[int, Outcome]]


class Executor(Protocol):
    def __call__(self, jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
        """Yield each job's number and outcome as it ends. A job that is no longer wanted may give None."""


def in_this_process(jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
    for number, job in enumerate(jobs):
        outcome = job.run(lambda: None) if is_wanted(number) else None
        yield number, outcome


def processes(count: int, time_limit: float) -> Executor:
    """An executor with `count` worker processes. A policy gets `time_limit` seconds for each step."""

    def execute(jobs: Sequence[Job], is_wanted: Callable[[int], bool]) -> Finished:
        def run(worker: Worker, number: int) -> Outcome:
            return PackedJob.of(jobs[number], time_limit).run_in(worker) if is_wanted(number) else None

        return map_on_workers(run, len(jobs), count)

    return execute
