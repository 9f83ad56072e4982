"""A board as cells of text, for a terminal or a notebook."""

import html
import math
from collections.abc import Container, Iterable, Sequence

from tank_gym.results.board import Board
from tank_gym.results.standings import Standing, standings
from tank_gym.results.statistics import LEAST_EPISODES

MISSING = "-"


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.1f}" if abs(value) >= 10 else f"{value:.3g}"


def ranked_by(board: Board) -> str:
    return "objective" if board.is_priced else board.index.upper()


def other_metrics(board: Board) -> dict[str, str]:
    """The columns after the ranking ones, by heading."""
    indices = {index.upper(): index for index in ("iae", "itae", "ise") if index.upper() != ranked_by(board)}
    return indices | {"violation": "violation"} if "limits" in board.conditions.scenario else indices


def run_columns(board: Board) -> tuple[str, ...]:
    """The last columns, where some row is a trained agent, or several."""
    return ("seeds", "IQM")[: min(max((score.seeds for score in board.scores), default=0), 2)]


def header(board: Board) -> tuple[str, ...]:
    ranking = "rank", "policy", ranked_by(board), "95% interval", "score", "ratio"
    return *ranking, *other_metrics(board), "pump travel", *run_columns(board)


def cells(board: Board, row: Standing) -> tuple[str, ...]:
    value, low, high = row.objective
    of_runs = {"seeds": str(row.score.seeds or MISSING), "IQM": MISSING if row.iqm is None else number(row.iqm)}
    return (
        str(row.rank or MISSING),
        row.score.policy,
        number(value),
        MISSING if math.isnan(low) else f"{number(max(low, 0))} to {number(high)}",
        f"{row.normalised.value:.1f}" if row.normalised else MISSING,
        f"{row.ratio.value:.2f}" if row.ratio else MISSING,
        *(number(row.mean(metric)) for metric in other_metrics(board).values()),
        number(row.pump_travel),
        *(of_runs[name] for name in run_columns(board)),
    )


def formula(board: Board) -> str:
    task, scale = board.setup.task, board.setup.reward_scales[board.index]
    travel = f" + {task.travel_price * scale:,.6g} × pump travel in ranges" * bool(task.travel_price)
    return f"objective = {board.index.upper()}{travel}" + f" + {task.violation_price:g} × violation" * bool(
        task.violation_price
    )


def remarks(board: Board, rows: list[Standing]) -> list[str]:
    """What a reader must know beside the numbers: notes, failures, and what the ranks can bear."""
    noted: dict[str, list[str]] = {}
    for row in rows:
        for remark in filter(None, row.remark.split("; ")):
            noted.setdefault(remark, []).append(row.score.policy)
    lines = [formula(board)] if board.is_priced else []
    lines += [f"{', '.join(policies)}: {remark}" for remark, policies in noted.items()]
    if "IQM" in run_columns(board):
        lines.append("With several training seeds, the interval covers their luck too. IQM: their interquartile mean.")
    if board.optimum and board.index != "iae":
        lines.append("The optimum is solved for the IAE, so there is no score or ratio under another index.")
    elif board.optimum and any(
        (board.objective_by_run(r.score) < 0.999 * board.objective(board.optimum)).any() for r in rows
    ):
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
    table, notes = [cells(board, row) for row in rows], remarks(board, rows)
    if any(row.score.reference and row.rank for row in rows) and any(not score.reference for score in board.scores):
        table = [(c[0], c[1] + " *" * (not row.score.reference), *c[2:]) for c, row in zip(table, rows, strict=True)]
        notes.insert(0, "* played in this run; the others are reference results")
    if any(row.ratio for row in rows):
        ratio = f"ratio: {ranked_by(board)} over the optimum's, which sees the future."
        notes.insert(0, f"score: hold is 0 and the optimum 100. {ratio}")
    return table, notes


def as_text(board: Board) -> str:
    table, notes = _marked(board)
    return plain_lines([board.title, *aligned([header(board), *table], left={1}), *notes])


def aligned(table: Sequence[Sequence[str]], left: Container[int]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    pads = [str.ljust if place in left else str.rjust for place in range(len(widths))]
    return [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        for row in table
    ]


def plain_lines(lines: Iterable[str]) -> str:
    """A name from someone else's file must not steer the terminal."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def as_html(board: Board) -> str:
    table, notes = _marked(board)

    def row(tag: str, texts: tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(row("td", texts) for texts in table)
    caption = f"<caption>{html.escape(board.title)}</caption>"
    return f"<table>{caption}<thead>{row('th', header(board))}</thead><tbody>{body}</tbody></table>" + "".join(
        f"<p>{html.escape(note)}</p>" for note in notes
    )
