"""The shipped scores of the baselines, from the folders in the `tank_gym.references` entry-point group."""

import functools
from dataclasses import replace
from importlib.metadata import entry_points

from tank_gym.results import storage
from tank_gym.results.board import Board, Score
from tank_gym.results.suite import SUITE


def reference_file(environment: str, scenario: str) -> str:
    return f"{environment}-{scenario}.json"


@functools.cache
def shipped(environment: str, scenario: str) -> Board | None:
    if environment not in SUITE.rigs or scenario not in SUITE.scenarios:
        return None
    paths = [
        entry.load() / reference_file(environment, scenario) for entry in entry_points(group="tank_gym.references")
    ]
    boards = [storage.read(path)[0][0] for path in paths if path.is_file()]
    return functools.reduce(Board.joined, boards) if boards else None


def reference_for(board: Board) -> Board | None:
    """The shipped scores on exactly this board's episodes, if there are any."""
    whole = shipped(board.conditions.environment, board.conditions.scenario_name)
    if whole is None or board.episodes > whole.episodes:
        return None

    def first(score: Score) -> Score:
        return replace(score.with_metrics(lambda values: values[: board.episodes]), reference=True)

    optimum, scores = whole.optimum and first(whole.optimum), tuple(map(first, whole.scores))
    reference = replace(
        whole, episodes=board.episodes, index=board.index, hold=first(whole.hold), optimum=optimum, scores=scores
    )
    return reference if reference.fingerprint == board.fingerprint else None


def with_references(board: Board, policies: bool = True) -> Board:
    """The board with the shipped optimum, and with `policies` among the shipped scores, which keep their names."""
    reference = reference_for(board)
    if reference is None:
        return board
    return reference.joined(board) if policies else replace(board, optimum=reference.optimum or board.optimum)
