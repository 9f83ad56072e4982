"""Policies by environment, in a grid for each scenario."""

import math
from collections import Counter
from statistics import fmean
from typing import NamedTuple

from tank_gym.reports.leaderboard.ranking import Ranking
from tank_gym.results.board import Board
from tank_gym.results.card import RIVAL


class Column(NamedTuple):
    board: Board
    ambiguous: bool  # the environment's name alone does not say which episodes these are


class Cell(NamedTuple):
    text: str
    ratio: float | None = None  # of the objective, to that of pi
    first: bool = False


class Line(NamedTuple):
    policy: str
    own: bool
    cells: list[Cell | None]

    def mean_gap(self, best: list[float]) -> float:
        """How far it trails each column's best. A plain mean would reward sitting out the hard plants."""
        pairs = zip(self.cells, best, strict=True)
        return fmean([math.log(cell.ratio / top) for cell, top in pairs if cell and cell.ratio] or [math.inf])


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
    best = [min((cell.ratio for cell in column.values() if cell.ratio), default=1) for column in cells]
    return Overview(scenario, columns, sorted(lines, key=lambda line: line.mean_gap(best)))


def _cells(ranking: Ranking) -> dict[str, Cell]:
    cells, rival = {}, next((row.objective.value for row in ranking.rows if row.score.policy == RIVAL), 0)
    for row in ranking.rows:
        if row.rank:
            ratio = row.objective.value / rival if rival else None
            cells[row.score.policy] = Cell(f"#{row.rank}" if ratio is None else f"{ratio:.2f}", ratio, row.rank == 1)
    return cells | {score.policy: Cell("failed") for score in ranking.board.scores if score.failure}
