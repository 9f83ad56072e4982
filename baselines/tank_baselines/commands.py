"""`tank-gym reproduce`"""

from pathlib import Path
from typing import Annotated

import typer


def reproduce(
    paper: Annotated[str | None, typer.Argument(help="Such as aranda2023. Without it, all five.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the plots and tables.")] = Path("reproduction"),
) -> None:
    """Run each paper's experiments, and set our results beside the published ones."""
    from tank_baselines.reproduction import reproduce_papers

    reproduce_papers(paper, out)
