"""Checking a board's scores against its recorded actions. No code from the file runs."""

from collections.abc import Iterator

import numpy as np

from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.results.board import Board, held, replayed


def problems(board: Board) -> Iterator[str]:
    setup = board.conditions.setup()
    if setup.base_plant.origin in ids.BUILT_IN and not board.conditions.has_built_in_plant():
        yield f"its plant is not that of {setup.base_plant.origin}."
    yield from _differences("the yardstick hold", board.hold.metrics, held(setup, board.seeds).metrics)
    for score in filter(None, (board.optimum, *board.scores)):
        for run in score.finished_runs:
            who = repr(score.policy) + f" (run {run.policy!r})" * bool(score.runs)
            if run.actions is None:
                yield f"{who} has no recorded actions."
            else:
                yield from _differences(who, run.metrics, replayed(setup, board.seeds, run.actions))


def _differences(who: str, claimed: dict[str, Array], true: dict[str, Array]) -> Iterator[str]:
    for name, values in true.items():
        if name not in claimed:
            yield f"{who} lacks its {name}."
            return
        wrong = np.flatnonzero(~np.isclose(claimed[name], values, rtol=1e-9, atol=1e-9))
        if len(wrong):
            first = wrong[0]
            stated = f"{who} claims {name} = {claimed[name][first]:.10g} in episode {first + 1}"
            yield f"{stated}, but its actions give {values[first]:.10g}."
            return
