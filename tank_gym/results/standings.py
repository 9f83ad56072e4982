"""A board as ranked rows."""

from typing import NamedTuple

from tank_gym.results.board import Board, Score
from tank_gym.results.statistics import LEAST_EPISODES, Bootstrap, Estimate


class Standing(NamedTuple):
    """A policy that finished. `normalised` is 0 for hold and 100 for the optimum, and `ratio` is to the optimum."""

    rank: int | None  # None for the optimum
    score: Score
    iae: Estimate
    normalised: Estimate | None
    ratio: Estimate | None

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
    """The optimum, if known, then the policies by mean IAE.

    A policy shares the rank above it unless its paired difference from the first policy of that rank is significant.
    With too few episodes for that, the ranks simply follow the means.
    """
    bootstrap, hold = Bootstrap(board.episodes), board.hold.metrics["iae"]

    def standing(rank: int | None, score: Score) -> Standing:
        iae, normalised, ratio = score.metrics["iae"], None, None
        if board.optimum:
            best = board.optimum.metrics["iae"]
            normalised, ratio = bootstrap.ratio(100 * (hold - iae), hold - best), bootstrap.ratio(iae, best)
        return Standing(rank, score, bootstrap.mean(iae), normalised, ratio)

    rows = [standing(None, board.optimum)] if board.optimum else []
    ordered = sorted((s for s in board.scores if not s.failure), key=lambda score: score.metrics["iae"].mean())
    leader = 0
    for place, score in enumerate(ordered):
        iae, leading = score.metrics["iae"], ordered[leader].metrics["iae"]
        if bootstrap.tells_apart(iae, leading) if board.episodes >= LEAST_EPISODES else iae.mean() > leading.mean():
            leader = place
        rows.append(standing(leader + 1, score))
    return rows
