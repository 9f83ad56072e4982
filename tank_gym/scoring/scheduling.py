"""Cutting scoring work into jobs, and their outcomes into boards."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from tank_gym.environments import Setup
from tank_gym.errors import InputError, MissingExtra, NotApplicable, PolicyFailure
from tank_gym.optimising.optimum import check_solvable
from tank_gym.playing.rollout import Rollout, join
from tank_gym.policies.foreign import is_foreign
from tank_gym.policies.runs import runs_of
from tank_gym.results import storage
from tank_gym.results.board import Board, Score
from tank_gym.results.references import reference_for
from tank_gym.scenario.seeds import scoring_seeds
from tank_gym.scoring import executors
from tank_gym.scoring.jobs import Job, Optimum
from tank_gym.scoring.journal import Journal

EPISODES = 50
# Fixed, so that a policy sees the same batches however the work is spread.
_BATCH = 50
_OPTIMUM_BATCH = 25


@dataclass(frozen=True)
class Comparison:
    setup: Setup
    policies: Mapping[str, Any]
    episodes: int = EPISODES
    seed_base: int = 0
    optimum: bool = False
    may_not_apply: bool = False  # whether a policy that does not fit merely gets a row that says so
    split: str = "test"

    @cached_property
    def runs(self) -> dict[str, dict[str, Any]]:
        """For each policy, the training runs that it stands for, if there are several."""
        return {name: runs_of(policy, self.setup.task) for name, policy in self.policies.items()}

    def largest_size(self) -> float:
        episodes = len(scoring_seeds(self.episodes, self.seed_base, self.split))
        played = sum(len(runs) or 1 for runs in self.runs.values())
        return storage.largest_size(self.setup, episodes, played + self.optimum)


class _Entry(NamedTuple):
    """Whose score a job adds to."""

    board: int
    policy: str | None  # None for the optimum
    run: str | None = None


def run_comparisons(
    comparisons: Sequence[Comparison],
    execute: executors.Executor,
    journal: Journal | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Board]:
    """`on_progress` first gets the number of jobs that the journal already holds."""
    if (needed := sum(comparison.largest_size() for comparison in comparisons)) > storage.MAX_BYTES:
        raise InputError(
            f"these results could take {needed / 1e9:.1f} GB, and a results file holds {storage.MAX_BYTES / 1e9:g} GB. "
            "Score fewer episodes or policies at a time."
        )
    boards = [Board.empty(each.setup, each.episodes, each.seed_base, each.split) for each in comparisons]
    jobs: list[Job] = []
    entries: list[_Entry] = []
    for number, (comparison, board) in enumerate(zip(comparisons, boards, strict=True)):
        work: dict[_Entry, Any] = {}
        for name, policy in comparison.policies.items():
            runs = {_Entry(number, str(name), run): member for run, member in comparison.runs[name].items()}
            work |= runs or {_Entry(number, str(name)): policy}
        if comparison.optimum and not getattr(reference_for(board), "optimum", None):
            check_solvable(comparison.setup)
            work[_Entry(number, None)] = Optimum
        for entry, policy in work.items():
            size = _OPTIMUM_BATCH if policy is Optimum else board.episodes if is_foreign(policy) else _BATCH
            batches = [board.seeds[first : first + size] for first in range(0, board.episodes, size)]
            excused = _excused_mistakes(entry, comparison)
            jobs += [Job(comparison.setup, policy, seeds, excused) for seeds in batches]
            entries += [entry] * len(batches)

    outcomes = _run(jobs, entries, execute, journal, on_progress)
    for (number, name), group in itertools.groupby(dict.fromkeys(entries), key=lambda entry: entry[:2]):
        shown, own = "optimum" if name is None else name, list(group)
        scores = [
            _score(entry.run or shown, [part for whose, part in zip(entries, outcomes, strict=True) if whose == entry])
            for entry in own
        ]
        score, board = Score.together(shown, scores) if own[0].run else scores[0], boards[number]
        is_yardstick = name is None and not score.failure
        boards[number] = (
            replace(board, optimum=score) if is_yardstick else replace(board, scores=(*board.scores, score))
        )
    return boards


def _excused_mistakes(entry: _Entry, comparison: Comparison) -> tuple[type[Exception], ...]:
    if entry.run:
        return (InputError,)  # one damaged run leaves the others
    return (NotApplicable, MissingExtra) if comparison.may_not_apply else ()


def _score(name: str, parts: list[Rollout | PolicyFailure | None]) -> Score:
    if failure := next((part for part in parts if isinstance(part, PolicyFailure)), None):
        return Score(name, failure=str(failure))
    return Score.of(name, join([part for part in parts if isinstance(part, Rollout)]))


def _run(
    jobs: list[Job],
    entries: list[_Entry],
    execute: executors.Executor,
    journal: Journal | None,
    on_progress: Callable[[int, int], None],
) -> list[Rollout | PolicyFailure | None]:
    # The paths are fixed before any job runs, since a policy's file may be edited meanwhile.
    paths = [journal.path(job) for job in jobs] if journal else []
    outcomes: list[Rollout | PolicyFailure | None] = (
        [journal.recall(p) for p in paths] if journal else [None] * len(jobs)
    )
    waiting = [number for number, outcome in enumerate(outcomes) if outcome is None]
    failed: set[_Entry] = set()
    on_progress(len(jobs) - len(waiting), len(jobs))
    finished = execute([jobs[number] for number in waiting], lambda place: entries[waiting[place]] not in failed)
    for done, (place, outcome) in enumerate(finished, len(jobs) - len(waiting) + 1):
        number = waiting[place]
        outcomes[number] = outcome
        if isinstance(outcome, PolicyFailure):
            failed.add(entries[number])
        elif journal and outcome and not is_foreign(jobs[number].policy):  # nobody knows which files it read
            journal.record(paths[number], outcome)
        on_progress(done, len(jobs))
    return outcomes
