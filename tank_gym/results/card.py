"""The report card: a policy over every built-in rig and generated scenario, against tuned PI."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tank_gym import ids
from tank_gym.policies import registered
from tank_gym.results import tables
from tank_gym.results.board import Board, Score
from tank_gym.results.statistics import Bootstrap, Estimate
from tank_gym.scenario import GENERATED

RIVAL, OVERALL = "pi", "overall"
COLUMNS = (*GENERATED, OVERALL)
KEY = "Objective over tuned pi's, as a geometric mean over the seven rigs. Lower is better."
_BEST = 3


class Grade(NamedTuple):
    """`ratio` is None unless the policy finished every board that the grade covers."""

    ratio: Estimate | None
    played: int
    wanted: int

    def __str__(self) -> str:
        return f"{self.ratio.value:.2f}" if self.ratio else f"{self.played} of {self.wanted}"

    @property
    def interval(self) -> str:
        return f"{self.ratio.low:.2f} to {self.ratio.high:.2f}" if self.ratio and not math.isnan(self.ratio.low) else ""


class Line(NamedTuple):
    policy: str
    is_reference: bool
    grades: dict[str, Grade]  # by column


def report_card(boards: Sequence[Board]) -> list[Line]:
    """The complete policies first, best first. Empty unless the boards cover all seven rigs in some scenario."""
    suite = _largest_suite(boards)
    if not any(all((env, scenario) in suite for env in ids.BUILT_IN) for scenario in GENERATED):
        return []
    bootstrap = Bootstrap(next(iter(suite.values())).episodes)
    # A user's policy and a reference are never one line, whatever their names.
    entrants: dict[tuple[str, bool], dict[tuple[str, str], Score]] = {}
    for place, board in suite.items():
        for score in board.scores:
            finished = entrants.setdefault((score.policy, score.reference), {})
            finished |= {} if score.failure else {place: score}

    def grade(scores: dict[tuple[str, str], Score], scenarios: Sequence[str]) -> Grade:
        wanted = [(env, scenario) for scenario in scenarios for env in ids.BUILT_IN]
        if (played := sum(place in scores for place in wanted)) < len(wanted):
            return Grade(None, played, len(wanted))
        own = (suite[place].objective_by_run(scores[place]) for place in wanted)
        rival = (suite[place].objective(suite[place][RIVAL]) for place in wanted)
        return Grade(bootstrap.geometric_ratio(own, rival), played, played)

    lines = [
        Line(*who, {name: grade(scores, GENERATED if name == OVERALL else [name]) for name in COLUMNS})
        for who, scores in entrants.items()
    ]
    return sorted(lines, key=lambda line: _order(line.grades[OVERALL]))


def _order(grade: Grade) -> tuple[int, float]:
    return -grade.played, grade.ratio.value if grade.ratio else math.inf


def _largest_suite(boards: Sequence[Board]) -> dict[tuple[str, str], Board]:
    """The official boards with tuned PI, among those on the same test seeds."""
    suites: dict[tuple[int, int], dict[tuple[str, str], Board]] = {}
    for board in boards:
        conditions, finished = board.conditions, [score.policy for score in board.scores if not score.failure]
        if board.split == "test" and RIVAL in finished and conditions.are_in_the_suite():
            suites.setdefault((board.episodes, board.seed_base), {})[
                conditions.environment, conditions.scenario_name
            ] = board
    return max(suites.values(), key=len, default={})


def as_text(boards: Sequence[Board]) -> str:
    """Each policy that was played, beside the best baselines."""
    lines = report_card(boards)
    text = [f"Report card. {KEY}"]
    for own in (line for line in lines if not line.is_reference):
        table = [("scenario", own.policy, "95% interval", "best baselines")]
        for name in COLUMNS:
            rivals = [
                line for line in lines if line is not own and line.policy in registered() and line.grades[name].ratio
            ]
            best = sorted(rivals, key=lambda line: _order(line.grades[name]))[:_BEST]
            grade = own.grades[name]
            table.append((name, str(grade), grade.interval, ", ".join(f"{b.policy} {b.grades[name]}" for b in best)))
        text += ["", *tables.aligned(table, left={0, 3})]
        if not own.grades[OVERALL].ratio:
            text.append("It gets no figure where it did not finish on every rig.")
        text += _remarks(own.policy, boards)
    return tables.plain_lines(text)


def _remarks(policy: str, boards: Sequence[Board]) -> list[str]:
    """Each failure and note once, with where it was first seen."""
    places: dict[str, list[Board]] = {}
    for board in boards:
        for score in board.scores:
            if score.policy == policy and not score.reference and (remark := score.failure or score.note):
                places.setdefault(remark, []).append(board)
    return [
        f"{first.title}{f' (and {len(rest)} more)' * bool(rest)}: {text}" for text, (first, *rest) in places.items()
    ]
