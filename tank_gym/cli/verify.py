"""`tank-gym verify`"""

from pathlib import Path
from typing import Annotated

import typer

from tank_gym.errors import InputError


def verify(results: Annotated[Path, typer.Argument(help="A file from `bench --out`.", show_default=False)]) -> None:
    """Replay the recorded actions and confirm every score. No code from the file runs."""
    from tank_gym.results import storage
    from tank_gym.results.verification import problems

    for board in storage.read(results).boards:
        found = list(problems(board))
        if found:
            raise InputError(f"{results} is not verified. In {board.title!r}, {' '.join(found)}")
        finished = [repr(score.policy) for score in board.scores if not score.failure]
        names = ", ".join(finished) or "no policy finished, so there are no scores"
        print(f"Verified {board.title!r}, fingerprint {board.fingerprint}: {names}")
