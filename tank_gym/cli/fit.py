"""`tank-gym fit`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tank_gym.cli.common import keep_old, shell_line
from tank_gym.errors import InputError
from tank_gym.files import check_writable, claimed, refuse_overwriting

Keys = list[str] | None


def fit(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...", help="A .csv, .xlsx, .mat or .tdms file, or one for each signal.", show_default=False
        ),
    ],
    plant: Annotated[
        str | None, typer.Option(help="A template, an id or a plant file. Without it, those that suit are tried.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The fitted plant file; rig.toml if not given.")] = None,
    plot: Annotated[Path | None, typer.Option(help="The plot; beside --out as a .png if not given.")] = None,
    free: Annotated[Keys, typer.Option(help="A parameter or pattern to fit, such as 'sensors.*.offset'.")] = None,
    fix: Annotated[Keys, typer.Option(help="A parameter or pattern to keep as the template has it.")] = None,
    holdout: Annotated[float, typer.Option(help="The share at the log's end that tests the fit.")] = 0.25,
    column: Annotated[Keys, typer.Option(help="NAME=HEADER, for time, a pump or a tank. Repeatable.")] = None,
    period: Annotated[float | None, typer.Option(help="Seconds between rows, for a log with no times.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook, or the group of a .tdms file.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, where the log leaves it open.")] = None,
    constant: Annotated[Keys, typer.Option(help="PUMP=SETTING, for a pump that was not logged. Repeatable.")] = None,
    start: Annotated[float | None, typer.Option(help="Leave out what comes before these seconds of the log.")] = None,
    end: Annotated[float | None, typer.Option(help="Leave out what comes after these seconds of the log.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Test --plant on this log, and fit nothing.")] = False,
) -> None:
    """Fit a plant to a log from your own rig."""
    from tank_gym.fitting import procedure
    from tank_gym.logs import UnknownColumns
    from tank_gym.reports.plots import check_picture, save_figure

    if check and out:
        raise InputError("--check changes no plant, so there is nothing for --out. Use --plot for its picture.")
    out = None if check else out or Path("rig.toml")
    plot = plot or (out and out.with_suffix(".png"))
    for path in filter(None, (out, plot)):
        check_writable(path)
    refuse_overwriting([out, plot], [*logs, plant])
    if out and plot and out.resolve() == plot.resolve():
        raise InputError(f"{out}: would hold both the plant and the plot. End --out in .toml.")
    if plot:
        check_picture(plot)
    settings = _pairs("--constant", constant, "PUMP=SETTING, such as u=6")
    try:
        result = procedure.fit(
            logs,
            plant,
            free=free or (),
            fix=fix or (),
            holdout=holdout,
            columns=_pairs("--column", column, "NAME=HEADER, such as h1='Level A'"),
            period=period,
            sheet=sheet,
            decimal=decimal,
            constant={name: _number(name, text) for name, text in settings.items()},
            start=start,
            end=end,
            check=check,
        )
    except UnknownColumns as error:
        command = shell_line("tank-gym", *sys.argv[1:], *error.flags)
        raise InputError(f"{error.problem} If that is right, run:\n{command}") from None
    out = None if result.refusal else out
    if target := out or plot:
        with claimed(target):
            for path in filter(None, (out, plot)):
                keep_old(path)
            if out:
                result.plant.replace({"name": out.stem}).save(out)
            if plot:
                save_figure(result.plot(), plot)
    print(result)
    if out:
        print(f"\nWrote {out} and {plot}. Rank the laws on it with: {shell_line('tank-gym', 'bench', out, '--tune')}")
    elif plot:
        print(f"\nWrote {plot}.")
    if result.refusal:
        raise InputError("no plant file was written, since it would have no episodes. Try without --plant.")


def _pairs(flag: str, entries: Keys, form: str) -> dict[str, str]:
    pairs = {}
    for entry in entries or []:
        name, _, value = entry.partition("=")
        if not value:
            raise InputError(f"{flag} {entry}: write it as {form}.")
        pairs[name.strip()] = value.strip()
    return pairs


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--constant {name}={text}: is not a number. Give the setting in the pump's unit, such as 6.5."
        ) from None
