"""`tank-gym leaderboard`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tank_gym.cli.common import RankBy
from tank_gym.errors import InputError
from tank_gym.files import refuse_overwriting

_RESULTS_HELP = "Files from `bench --out`; the shipped baselines if none."


def leaderboard(
    out: Annotated[Path, typer.Option(help="A .html, .md, .csv or .tex to write.", show_default=False)],
    results: Annotated[list[Path] | None, typer.Argument(help=_RESULTS_HELP, show_default=False)] = None,
    references: Annotated[bool, typer.Option(help="Show the shipped baselines too.")] = True,
    rank_by: RankBy = "iae",
) -> None:
    """Rank results in a page that works offline, or in tables for a README, a spreadsheet or a paper."""
    from tank_gym.reports.leaderboard import check_output, save_leaderboard, shipped_boards
    from tank_gym.results import Results
    from tank_gym.results.results import check_index

    check_output(out)
    refuse_overwriting([out], results or [])
    if results:
        loaded = Results.load(*results, references=references, rank_by=rank_by)
        save_leaderboard(loaded.shown(), out, loaded.versions)
    else:
        boards = shipped_boards() if references else []
        if not boards:
            cause = "no reference results are installed" if references else "--no-references leaves out the baselines"
            raise InputError(
                f"there is nothing to show: {cause}, and no results file was given. "
                "Make one with: tank-gym bench --out results.json"
            )
        check_index(rank_by)
        save_leaderboard([replace(board, index=rank_by) for board in boards], out)
    print(f"Wrote {out}.")
