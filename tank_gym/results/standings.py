"""A board as ranked rows."""

from typing import NamedTuple

import numpy as np

from tank_gym.results.board import Board, Score
from tank_gym.results.statistics import LEAST_EPISODES, Bootstrap, Estimate, interquartile_mean


class Standing(NamedTuple):
    """A policy that finished. `normalised` is 0 for hold and 100 for the optimum, and `ratio` is to the optimum.

    The optimum is solved for the IAE, so under another index there are neither.
    """

    rank: int | None  # None for the optimum
    score: Score
    objective: Estimate
    iae: Estimate
    normalised: Estimate | None
    ratio: Estimate | None
    iqm: float | None  # of the objective, over several runs

    def mean(self, metric: str) -> float:
        return float(self.score.metrics[metric].mean())

    @property
    def pump_travel(self) -> float:
        """Without the trace that even holding still leaves, from rounding an action to float32."""
        travel = self.mean("pump_travel")
        return 0.0 if travel < 1e-3 else travel

    @property
    def remark(self) -> str:
        failures = self.score.metrics.get("solver_failures")
        counted = f"{failures.sum():.0f} solver failures" if failures is not None and failures.any() else ""
        return "; ".join(filter(None, [self.score.note, counted]))


def standings(board: Board) -> list[Standing]:
    """The optimum, if known, then the policies by their mean objective.

    A policy shares the rank above it unless its paired difference from the first policy of that rank is significant.
    With too few episodes for that, the ranks simply follow the means.
    """
    bootstrap = Bootstrap(board.episodes)

    def standing(rank: int | None, score: Score) -> Standing:
        own, normalised, ratio = board.objective_by_run(score), None, None
        if board.optimum and board.index == "iae":
            hold, best = board.objective(board.hold), board.objective(board.optimum)
            normalised, ratio = bootstrap.ratio(100 * (hold - own), hold - best), bootstrap.ratio(own, best)
        iae = bootstrap.mean(np.array([run.metrics["iae"] for run in score.finished_runs]))
        iqm = interquartile_mean(own) if len(own) > 1 else None
        return Standing(rank, score, bootstrap.mean(own), iae, normalised, ratio, iqm)

    rows = [standing(None, board.optimum)] if board.optimum else []
    ordered = sorted((s for s in board.scores if not s.failure), key=lambda score: board.objective(score).mean())
    leader = 0
    for place, score in enumerate(ordered):
        own, leading = board.objective_by_run(score), board.objective_by_run(ordered[leader])
        if bootstrap.tells_apart(own, leading) if board.episodes >= LEAST_EPISODES else own.mean() > leading.mean():
            leader = place
        rows.append(standing(leader + 1, score))
    return rows
