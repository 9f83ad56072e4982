"""Choosing the boards and the format."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tank_gym.errors import InputError
from tank_gym.files import PathLike, check_writable, write_text
from tank_gym.reports.leaderboard.documents import as_latex, as_markdown
from tank_gym.reports.leaderboard.page import as_page
from tank_gym.reports.leaderboard.ranking import Leaderboard, Ranking
from tank_gym.reports.leaderboard.spreadsheet import as_csv
from tank_gym.results import references
from tank_gym.results.board import Board
from tank_gym.results.suite import SUITE

_FORMATS = {".html": as_page, ".md": as_markdown, ".csv": as_csv, ".tex": as_latex}


def shipped_boards() -> list[Board]:
    """Every installed board of reference results, with its scores marked as such."""
    found = (references.shipped(rig, scenario) for scenario in SUITE.scenarios for rig in SUITE.rigs)
    return [references.reference_for(board) or board for board in found if board]


def check_output(path: PathLike) -> None:
    check_writable(path)
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: is not a kind of leaderboard. End the name in .html, .md, .csv or .tex.")


def save_leaderboard(boards: Sequence[Board], path: PathLike, versions: Mapping[str, str] | None = None) -> None:
    """Write the format that the suffix names. `versions` are those that made the user's results."""
    check_output(path)
    leaderboard = Leaderboard([Ranking.of(board) for board in boards], versions or {})
    as_text = _FORMATS[Path(path).suffix.lower()]
    write_text(path, as_text(leaderboard))
