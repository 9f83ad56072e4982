"""The report card as text for a terminal."""

from collections.abc import Sequence

from tank_gym.policies import registered
from tank_gym.policies.preparation import split_remarks
from tank_gym.results import tables
from tank_gym.results.board import Board
from tank_gym.results.card import COLUMNS, NOT_TUNED, OVERALL, Card, CardLine

_BASELINES_SHOWN = 3


def card_as_text(boards: Sequence[Board]) -> str:
    """A table for each policy that was played, with the best baselines beside it."""
    card = Card(boards)
    text = [f"Report card. {card.key}"]
    for line in card.lines:
        if line.is_reference:
            continue
        text.append("")
        text += _table_of(line, card)
        if not line.grades[OVERALL].ratio:
            text.append("It gets no figure where it did not finish on every rig.")
        if line.preparation == NOT_TUNED:
            text.append(
                "The baselines are tuned for each rig and scenario. For a policy that declares gains, add --tune."
            )
        text += _remarks(line.policy, boards)
    return tables.plain_lines(text)


def _table_of(line: CardLine, card: Card) -> list[str]:
    baselines = [other for other in card.lines if other is not line and other.policy in registered()]
    rows = [("scenario", f"{line.policy} ({line.preparation})", "95% interval", "best baselines")]
    for column in COLUMNS:
        grade = line.grades[column]
        rows.append((column, str(grade), grade.interval, _best_of(baselines, column)))
    return tables.aligned(rows, left={0, 3})


def _best_of(lines: Sequence[CardLine], column: str) -> str:
    graded = [line for line in lines if line.grades[column].ratio]
    graded.sort(key=lambda line: line.grades[column].sort_key)
    return ", ".join(f"{line.policy} {line.grades[column]}" for line in graded[:_BASELINES_SHOWN])


def _remarks(policy: str, boards: Sequence[Board]) -> list[str]:
    """Each failure and remark of a policy once, with the table in which it first appears."""
    boards_by_remark: dict[str, list[Board]] = {}
    for board in boards:
        for score in board.scores:
            if score.policy == policy and not score.reference:
                remarks = [score.failure] if score.failure else split_remarks(score.note)
                for remark in remarks:
                    boards_by_remark.setdefault(remark, []).append(board)
    lines = []
    for remark, (first, *others) in boards_by_remark.items():
        where = f"{first.title} (and {len(others)} more)" if others else first.title
        lines.append(f"{where}: {remark}")
    return lines
