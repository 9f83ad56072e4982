"""The shipped scores of the baselines, from the folders in the `tank_gym.references` entry-point group."""

import functools
from dataclasses import replace
from importlib.metadata import entry_points

from tank_gym.results import storage
from tank_gym.results.board import Board
from tank_gym.results.score import Score
from tank_gym.results.suite import SUITE


def reference_file(environment: str, scenario: str) -> str:
    return f"{environment}-{scenario}.json"


@functools.cache
def shipped(environment: str, scenario: str) -> Board | None:
    """The reference results of all installed packages, on one board."""
    if environment not in SUITE.rigs or scenario not in SUITE.scenarios:
        return None
    folders = [entry.load() for entry in entry_points(group="tank_gym.references")]
    paths = [folder / reference_file(environment, scenario) for folder in folders]
    boards = [storage.read(path).boards[0] for path in paths if path.is_file()]
    return functools.reduce(Board.joined, boards) if boards else None


def reference_for(board: Board) -> Board | None:
    """The shipped scores on exactly this board's episodes, if there are any."""
    whole = shipped(board.conditions.environment, board.conditions.scenario_name)
    if whole is None or board.episodes > whole.episodes:
        return None

    def shortened(score: Score) -> Score:
        on_first_episodes = score.with_metrics(lambda values: values[: board.episodes])
        return replace(on_first_episodes, reference=True)

    reference = replace(
        whole,
        episodes=board.episodes,
        index=board.index,
        hold=shortened(whole.hold),
        optimum=shortened(whole.optimum) if whole.optimum else None,
        scores=tuple(shortened(score) for score in whole.scores),
    )
    return reference if reference.fingerprint == board.fingerprint else None


def with_references(board: Board, policies: bool = True) -> Board:
    """The board with the shipped optimum, and with the shipped policies' scores too if `policies` is true.

    Where a name is used twice, the shipped score keeps it.
    """
    reference = reference_for(board)
    if reference is None:
        return board
    if policies:
        return reference.joined(board)
    return replace(board, optimum=reference.optimum or board.optimum)
