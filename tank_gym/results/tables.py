"""A board as cells of text, for a terminal or a notebook."""

import html
import math

from tank_gym.results.board import Board
from tank_gym.results.standings import Standing, standings
from tank_gym.results.statistics import LEAST_EPISODES

HEADER = ("rank", "policy", "IAE", "95% interval", "score", "ratio", "ITAE", "ISE", "pump travel")
MISSING = "-"


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.1f}" if abs(value) >= 10 else f"{value:.3g}"


def cells(row: Standing) -> tuple[str, ...]:
    return (
        str(row.rank or MISSING),
        row.score.policy,
        number(row.iae.value),
        MISSING if math.isnan(row.iae.low) else f"{number(max(row.iae.low, 0))} to {number(row.iae.high)}",
        f"{row.normalised.value:.1f}" if row.normalised else MISSING,
        f"{row.ratio.value:.2f}" if row.ratio else MISSING,
        *map(number, (row.mean("itae"), row.mean("ise"), row.pump_travel)),
    )


def remarks(board: Board, rows: list[Standing]) -> list[str]:
    """What a reader must know beside the numbers: notes, failures, and what the ranks can bear."""
    noted = {row.remark: [r.score.policy for r in rows if r.remark == row.remark] for row in rows if row.remark}
    lines = [f"{', '.join(policies)}: {remark}" for remark, policies in noted.items()]
    if board.optimum and any((row.score.metrics["iae"] < 0.999 * board.optimum.metrics["iae"]).any() for row in rows):
        lines.append(
            "A policy beats the optimum in some episode. It is a poor solution here, so distrust score and ratio."
        )
    lines += [f"{score.policy} failed: {score.failure}" for score in board.scores if score.failure]
    lines += board.cautions
    if board.episodes < LEAST_EPISODES:
        lines.append(f"With under {LEAST_EPISODES} episodes there are no intervals, and the ranks may be chance.")
    return lines


def _marked(board: Board) -> tuple[list[tuple[str, ...]], list[str]]:
    rows = standings(board)
    table, notes = [cells(row) for row in rows], remarks(board, rows)
    if any(row.score.reference and row.rank for row in rows) and any(not score.reference for score in board.scores):
        table = [(c[0], c[1] + " *" * (not row.score.reference), *c[2:]) for c, row in zip(table, rows, strict=True)]
        notes.insert(0, "* played in this run; the others are reference results")
    if board.optimum:
        notes.insert(0, "score: hold is 0 and the optimum 100. ratio: IAE over the optimum's, which sees the future.")
    return table, notes


def as_text(board: Board) -> str:
    table, notes = _marked(board)
    table = [HEADER, *table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if i == 1 else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in table
    ]
    # A name from someone else's file must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in [board.title, *lines, *notes])


def as_html(board: Board) -> str:
    table, notes = _marked(board)

    def row(tag: str, texts: tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(row("td", texts) for texts in table)
    caption = f"<caption>{html.escape(board.title)}</caption>"
    return f"<table>{caption}<thead>{row('th', HEADER)}</thead><tbody>{body}</tbody></table>" + "".join(
        f"<p>{html.escape(note)}</p>" for note in notes
    )
