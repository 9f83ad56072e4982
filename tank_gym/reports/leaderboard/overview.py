"""Policies by environment, in a grid for each scenario."""

import math
from collections import Counter
from statistics import fmean
from typing import NamedTuple

from tank_gym.reports.leaderboard.ranking import Ranking
from tank_gym.results.board import Board


class Column(NamedTuple):
    board: Board
    ambiguous: bool  # the environment's name alone does not say which episodes these are


class Cell(NamedTuple):
    text: str
    score: float | None = None
    first: bool = False

    @property
    def shade(self) -> float:
        """From 0 to 1. Good policies crowd near 100, so the curve spends most of its range there."""
        return min(max((self.score or 0) / 100, 0), 1) ** 5


class Line(NamedTuple):
    policy: str
    own: bool
    cells: list[Cell | None]

    def mean_gap(self, best: list[float]) -> float:
        """How far it trails each column's best score. A plain mean would reward sitting out the hard plants."""
        pairs = zip(self.cells, best, strict=True)
        return fmean([top - cell.score for cell, top in pairs if cell and cell.score is not None] or [math.inf])


class Overview(NamedTuple):
    scenario: str
    columns: list[Column]
    lines: list[Line]


def overviews(rankings: list[Ranking]) -> list[Overview]:
    by_scenario: dict[str, list[Ranking]] = {}
    for ranking in rankings:
        by_scenario.setdefault(ranking.board.conditions.scenario_name, []).append(ranking)
    return [_overview(scenario, group) for scenario, group in by_scenario.items()]


def _overview(scenario: str, rankings: list[Ranking]) -> Overview:
    boards = [ranking.board for ranking in rankings]
    uses = Counter(board.conditions.environment for board in boards)
    columns = [
        Column(board, uses[board.conditions.environment] > 1 or not board.conditions.are_official()) for board in boards
    ]
    scores = [score for board in boards for score in board.scores]
    own = {score.policy for score in scores if not score.reference} if any(s.reference for s in scores) else set()
    cells = [_cells(ranking) for ranking in rankings]
    policies = dict.fromkeys(policy for column in cells for policy in column)
    lines = [Line(policy, policy in own, [column.get(policy) for column in cells]) for policy in policies]
    best = [max((cell.score for cell in column.values() if cell.score is not None), default=0) for column in cells]
    return Overview(scenario, columns, sorted(lines, key=lambda line: line.mean_gap(best)))


def _cells(ranking: Ranking) -> dict[str, Cell]:
    cells = {}
    for row in ranking.rows:
        if row.rank:
            score = row.normalised.value if row.normalised else None
            cells[row.score.policy] = Cell(f"#{row.rank}" if score is None else f"{score:z.1f}", score, row.rank == 1)
    return cells | {score.policy: Cell("failed") for score in ranking.board.scores if score.failure}
