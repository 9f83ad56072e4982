"""Cutting scoring work into jobs, and their outcomes into boards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tank_gym.environments import Setup
from tank_gym.errors import InputError, PolicyFailure
from tank_gym.optimising.optimum import check_solvable
from tank_gym.playing.rollout import Rollout, join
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
    may_skip: bool = False  # whether a policy that does not fit the plant merely fails

    def largest_size(self) -> float:
        episodes = len(scoring_seeds(self.episodes, self.seed_base))
        return storage.largest_size(self.setup, episodes, len(self.policies) + self.optimum)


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
    boards = [Board.empty(comparison.setup, comparison.episodes, comparison.seed_base) for comparison in comparisons]
    jobs: list[Job] = []
    entries: list[tuple[int, str | None]] = []  # for each job, its board and its policy's name; None is the optimum
    for number, (comparison, board) in enumerate(zip(comparisons, boards, strict=True)):
        work: list[tuple[str | None, Any, int]] = [(str(name), p, _BATCH) for name, p in comparison.policies.items()]
        if comparison.optimum and not getattr(reference_for(board), "optimum", None):
            check_solvable(comparison.setup)
            work.append((None, Optimum, _OPTIMUM_BATCH))
        for name, policy, size in work:
            batches = [board.seeds[first : first + size] for first in range(0, board.episodes, size)]
            jobs += [Job(comparison.setup, policy, seeds, comparison.may_skip) for seeds in batches]
            entries += [(number, name)] * len(batches)

    outcomes = _run(jobs, entries, execute, journal, on_progress)
    for number, name in dict.fromkeys(entries):
        parts = [outcome for entry, outcome in zip(entries, outcomes, strict=True) if entry == (number, name)]
        failure = next((part for part in parts if isinstance(part, PolicyFailure)), None)
        shown = "optimum" if name is None else name
        rollouts = [part for part in parts if isinstance(part, Rollout)]
        score = Score(shown, failure=str(failure)) if failure else Score.of(shown, join(rollouts))
        board = boards[number]
        boards[number] = (
            replace(board, optimum=score)
            if name is None and not failure
            else replace(board, scores=(*board.scores, score))
        )
    return boards


def _run(
    jobs: list[Job],
    entries: list[tuple[int, str | None]],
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
    failed: set[tuple[int, str | None]] = set()
    on_progress(len(jobs) - len(waiting), len(jobs))
    finished = execute([jobs[number] for number in waiting], lambda place: entries[waiting[place]] not in failed)
    for done, (place, outcome) in enumerate(finished, len(jobs) - len(waiting) + 1):
        number = waiting[place]
        outcomes[number] = outcome
        if isinstance(outcome, PolicyFailure):
            failed.add(entries[number])
        elif journal and outcome:
            journal.record(paths[number], outcome)
        on_progress(done, len(jobs))
    return outcomes
