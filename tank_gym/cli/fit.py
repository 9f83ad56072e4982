"""`tank-gym fit`"""

from pathlib import Path
from typing import Annotated

import typer

from tank_gym.cli.common import keep_old
from tank_gym.errors import InputError
from tank_gym.files import check_writable, claimed, refuse_overwriting

Keys = list[str] | None


def fit(
    log: Annotated[Path, typer.Argument(help="A .csv, .xlsx or .mat file.", show_default=False)],
    plant: Annotated[
        str, typer.Option(help="The template: an id, CascadedTanks, or a plant file.", show_default=False)
    ],
    out: Annotated[Path, typer.Option(help="The fitted plant file.")] = Path("rig.toml"),
    plot: Annotated[Path | None, typer.Option(help="The plot; beside --out as a .png if not given.")] = None,
    free: Annotated[Keys, typer.Option(help="A parameter or pattern to fit, such as 'sensors.*.offset'.")] = None,
    fix: Annotated[Keys, typer.Option(help="A parameter or pattern to keep as the template has it.")] = None,
    holdout: Annotated[float, typer.Option(help="The share at the log's end that tests the fit.")] = 0.25,
    column: Annotated[Keys, typer.Option(help="NAME=HEADER, for time, a pump or a tank. Repeatable.")] = None,
    period: Annotated[float | None, typer.Option(help="Seconds between rows, for a log with no times.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, where the log leaves it open.")] = None,
) -> None:
    """Fit a plant to a log from your own rig."""
    from tank_gym.fitting import procedure
    from tank_gym.reports.plots import check_picture, save_figure

    plot = plot or out.with_suffix(".png")
    for path in (out, plot):
        check_writable(path)
    refuse_overwriting([out, plot], [log, plant])
    if out.resolve() == plot.resolve():
        raise InputError(f"{out}: would hold both the plant and the plot. End --out in .toml.")
    check_picture(plot)
    columns = {}
    for entry in column or []:
        name, _, header = entry.partition("=")
        if not header:
            raise InputError(f"--column {entry}: write it as NAME=HEADER, such as h1='Level A'.")
        columns[name.strip()] = header.strip()
    result = procedure.fit(
        log,
        plant,
        free=free or (),
        fix=fix or (),
        holdout=holdout,
        columns=columns,
        period=period,
        sheet=sheet,
        decimal=decimal,
    )
    with claimed(out):
        for path in (out, plot):
            keep_old(path)
        result.plant.replace({"name": out.stem}).save(out)
        save_figure(result.plot(), plot)
    print(f"{result}\n\nWrote {out} and {plot}.")
