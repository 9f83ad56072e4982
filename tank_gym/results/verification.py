"""Checking a board's scores against its recorded actions. No code from the file runs."""

from collections.abc import Iterator

import numpy as np

from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.playing.trajectory import replay_metrics
from tank_gym.results.board import Board, hold_score

_TOLERANCE = 1e-9  # both relative and absolute


def problems(board: Board) -> Iterator[str]:
    """A sentence for each thing on the board that a replay does not confirm."""
    setup = board.conditions.setup()
    if setup.base_plant.origin in ids.BUILT_IN and not board.conditions.has_built_in_plant():
        yield f"its plant is not that of {setup.base_plant.origin}."
    yield from _first_difference("the yardstick hold", board.hold.metrics, hold_score(setup, board.seeds).metrics)
    scores = (board.optimum, *board.scores) if board.optimum else board.scores
    for score in scores:
        for run in score.finished_runs:
            who = f"{score.policy!r} (run {run.policy!r})" if score.runs else repr(score.policy)
            if run.actions is None:
                yield f"{who} has no recorded actions."
            else:
                yield from _first_difference(who, run.metrics, replay_metrics(setup, board.seeds, run.actions))


def _first_difference(who: str, claimed: dict[str, Array], replayed: dict[str, Array]) -> Iterator[str]:
    """One sentence, or none if all the metrics agree."""
    for name, values in replayed.items():
        if name not in claimed:
            yield f"{who} lacks its {name}."
            return
        wrong = np.flatnonzero(~np.isclose(claimed[name], values, rtol=_TOLERANCE, atol=_TOLERANCE))
        if len(wrong):
            episode = wrong[0]
            claim = f"{who} claims {name} = {claimed[name][episode]:.10g} in episode {episode + 1}"
            yield f"{claim}, but its actions give {values[episode]:.10g}."
            return
