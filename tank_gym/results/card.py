"""The report card: a policy over the rigs and scenarios of the suite, against tuned PI."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from tank_gym.policies import find, registered
from tank_gym.policies.registry import Registered
from tank_gym.results import tables
from tank_gym.results.board import Board, Score
from tank_gym.results.statistics import Bootstrap, Estimate
from tank_gym.results.suite import SUITE

RIVAL, OVERALL = "pi", "overall"
COLUMNS = (*SUITE.scenarios, OVERALL)
BESIDE_THE_PAPERS = ("mpc", "ppo")
_BEST = 3

Place = tuple[str, str]  # a rig and a scenario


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
    preparation: str  # whether it was tuned or trained


class PaperCard(NamedTuple):
    """A paper's laws on that paper's rig."""

    source: str
    rig: str
    lines: list[Line]


class Card:
    """From those of the boards that belong to the suite, have tuned PI, and share their test episodes."""

    def __init__(self, boards: Sequence[Board]) -> None:
        self.boards = _largest_suite(boards)
        self.episodes = next((board.episodes for board in self.boards.values()), 0)
        # A user's policy and a reference are never one line, whatever their names.
        self._entrants: dict[tuple[str, bool], dict[Place, Score]] = {}
        for place, board in self.boards.items():
            for score in board.scores:
                finished = self._entrants.setdefault((score.policy, score.reference), {})
                if not score.failure:
                    finished[place] = score

    @property
    def key(self) -> str:
        """How to read the card."""
        return self._key(f"as a geometric mean over the seven rigs of {SUITE.name}")

    @property
    def key_of_papers(self) -> str:
        return self._key("on the paper's own rig")

    def _key(self, where: str) -> str:
        episodes = "1 test episode" if self.episodes == 1 else f"{self.episodes} test episodes"
        return f"The objective divided by that of tuned pi, {where}, with {episodes} in each table. Lower is better."

    @cached_property
    def lines(self) -> list[Line]:
        """The complete policies first, best first. Empty unless the boards cover all the rigs in some scenario."""
        if not any(all((rig, scenario) in self.boards for rig in SUITE.rigs) for scenario in SUITE.scenarios):
            return []
        return self._lines(list(self._entrants), SUITE.rigs)

    @cached_property
    def papers(self) -> list[PaperCard]:
        """A card for each rig whose paper has laws, where the boards cover that rig in every scenario."""
        cards = []
        for rig in SUITE.rigs:
            if not all((rig, scenario) in self.boards for scenario in SUITE.scenarios):
                continue
            source = self.boards[rig, SUITE.scenarios[0]].conditions.plant.get("source")
            laws = [name for name, is_reference in self._entrants if is_reference and _source_of(name) == source]
            shown = {*laws, *BESIDE_THE_PAPERS}
            if source and laws:
                who = [
                    (name, is_reference) for name, is_reference in self._entrants if name in shown or not is_reference
                ]
                cards.append(PaperCard(source, rig, self._lines(who, [rig])))
        return cards

    def _lines(self, who: Sequence[tuple[str, bool]], rigs: Sequence[str]) -> list[Line]:
        lines = []
        for entrant in who:
            scores = {place: score for place, score in self._entrants[entrant].items() if place[0] in rigs}
            grades = {scenario: self._grade(scores, rigs, [scenario]) for scenario in SUITE.scenarios}
            grades[OVERALL] = self._grade(scores, rigs, SUITE.scenarios)
            lines.append(Line(*entrant, grades, _preparation(list(scores.values()))))
        return sorted(lines, key=lambda line: _order(line.grades[OVERALL]))

    def _grade(self, scores: dict[Place, Score], rigs: Sequence[str], scenarios: Sequence[str]) -> Grade:
        wanted = [(rig, scenario) for scenario in scenarios for rig in rigs]
        played = sum(place in scores for place in wanted)
        if played < len(wanted):
            return Grade(None, played, len(wanted))
        own = (self.boards[place].objective_by_run(scores[place]) for place in wanted)
        rival = (self.boards[place].objective(self.boards[place][RIVAL]) for place in wanted)
        return Grade(Bootstrap(self.episodes).geometric_ratio(own, rival), played, played)


def _source_of(name: str) -> str:
    """The paper that an installed law comes from."""
    return getattr(find(Registered(name)), "source", "") if name in registered() else ""


def _preparation(scores: Sequence[Score]) -> str:
    if any(score.seeds for score in scores):
        return "trained"
    if not scores or any(score.effort is None for score in scores):
        return "tuning unknown"
    tuned = sum(bool(score.effort and score.effort.episodes) for score in scores)
    return "tuned" if tuned == len(scores) else f"tuned in {tuned} of {len(scores)}" if tuned else "not tuned"


def _order(grade: Grade) -> tuple[int, float]:
    return -grade.played, grade.ratio.value if grade.ratio else math.inf


def _largest_suite(boards: Sequence[Board]) -> dict[Place, Board]:
    suites: dict[tuple[int, int], dict[Place, Board]] = {}
    for board in boards:
        conditions, finished = board.conditions, [score.policy for score in board.scores if not score.failure]
        if board.split == "test" and RIVAL in finished and conditions.are_in_the_suite():
            same_episodes = suites.setdefault((board.episodes, board.seed_base), {})
            same_episodes[conditions.environment, conditions.scenario_name] = board
    return max(suites.values(), key=len, default={})


def as_text(boards: Sequence[Board]) -> str:
    """Each policy that was played, beside the best baselines."""
    card = Card(boards)
    text = [f"Report card. {card.key}"]
    for own in (line for line in card.lines if not line.is_reference):
        table = [("scenario", f"{own.policy} ({own.preparation})", "95% interval", "best baselines")]
        for name in COLUMNS:
            rivals = [line for line in card.lines if line is not own and line.policy in registered()]
            graded = [line for line in rivals if line.grades[name].ratio]
            best = sorted(graded, key=lambda line: _order(line.grades[name]))[:_BEST]
            grade = own.grades[name]
            table.append((name, str(grade), grade.interval, ", ".join(f"{b.policy} {b.grades[name]}" for b in best)))
        text += ["", *tables.aligned(table, left={0, 3})]
        if not own.grades[OVERALL].ratio:
            text.append("It gets no figure where it did not finish on every rig.")
        if own.preparation == "not tuned":
            text.append(
                "The baselines are tuned for each rig and scenario. For a policy that declares gains, add --tune."
            )
        text += _remarks(own.policy, boards)
    return tables.plain_lines(text)


def _remarks(policy: str, boards: Sequence[Board]) -> list[str]:
    """Each failure and remark once, with where it was first seen."""
    places: dict[str, list[Board]] = {}
    for board in boards:
        for score in board.scores:
            if score.policy == policy and not score.reference:
                for remark in [score.failure] if score.failure else filter(None, score.note.split("; ")):
                    places.setdefault(remark, []).append(board)
    lines = []
    for remark, (first, *others) in places.items():
        where = f"{first.title} (and {len(others)} more)" if others else first.title
        lines.append(f"{where}: {remark}")
    return lines
