"""Policies by environment, in a grid for each scenario."""

import math
from collections import Counter
from statistics import fmean
from typing import NamedTuple

from tank_gym.reports.leaderboard.ranking import Ranking
from tank_gym.results.board import Board
from tank_gym.results.card import BASELINE


class Column(NamedTuple):
    board: Board
    ambiguous: bool  # the environment's name alone does not say which episodes these are


class Cell(NamedTuple):
    text: str
    ratio: float | None = None  # the objective divided by that of pi
    first: bool = False  # whether it has the first rank


class OverviewLine(NamedTuple):
    policy: str
    own: bool  # whether it is a user's policy among reference results
    cells: list[Cell | None]  # None where it did not play

    def mean_gap(self, best_ratios: list[float]) -> float:
        """The mean logarithm of its ratio divided by the best one of each column.

        A plain mean of the ratios would favour a policy that does not play the hard plants.
        """
        pairs = zip(self.cells, best_ratios, strict=True)
        gaps = [math.log(cell.ratio / best) for cell, best in pairs if cell and cell.ratio]
        return fmean(gaps) if gaps else math.inf


class Overview(NamedTuple):
    scenario: str
    columns: list[Column]
    lines: list[OverviewLine]


def overviews(rankings: list[Ranking]) -> list[Overview]:
    by_scenario: dict[str, list[Ranking]] = {}
    for ranking in rankings:
        by_scenario.setdefault(ranking.board.conditions.scenario_name, []).append(ranking)
    return [_overview(scenario, group) for scenario, group in by_scenario.items()]


def _overview(scenario: str, rankings: list[Ranking]) -> Overview:
    boards = [ranking.board for ranking in rankings]
    boards_per_rig = Counter(board.conditions.environment for board in boards)
    columns = []
    for board in boards:
        shares_its_name = boards_per_rig[board.conditions.environment] > 1
        columns.append(Column(board, ambiguous=shares_its_name or not board.conditions.are_official()))
    scores = [score for board in boards for score in board.scores]
    has_references = any(score.reference for score in scores)
    own_policies = {score.policy for score in scores if has_references and not score.reference}
    cells_by_column = [_cells(ranking) for ranking in rankings]
    policies = dict.fromkeys(policy for cells in cells_by_column for policy in cells)
    lines = [
        OverviewLine(policy, policy in own_policies, [cells.get(policy) for cells in cells_by_column])
        for policy in policies
    ]
    best_ratios = [min((cell.ratio for cell in cells.values() if cell.ratio), default=1) for cells in cells_by_column]
    return Overview(scenario, columns, sorted(lines, key=lambda line: line.mean_gap(best_ratios)))


def _cells(ranking: Ranking) -> dict[str, Cell]:
    """For each policy, its ratio to pi, or its rank if pi did not play."""
    baseline = next((row.objective.value for row in ranking.rows if row.score.policy == BASELINE), None)
    cells = {}
    for row in ranking.rows:
        if not row.rank:
            continue
        if baseline:
            ratio = row.objective.value / baseline
            cells[row.score.policy] = Cell(f"{ratio:.2f}", ratio, first=row.rank == 1)
        else:
            cells[row.score.policy] = Cell(f"#{row.rank}", first=row.rank == 1)
    for score in ranking.board.scores:
        if score.failure:
            cells[score.policy] = Cell("failed")
    return cells
