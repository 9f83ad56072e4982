"""Episodes as Matplotlib figures."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.files import PathLike, replacing
from tank_gym.playing.trajectory import Trajectory


def literal(text: str) -> str:
    """Text that Matplotlib shows as it is, and not as mathematics or as a hidden label."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def thin(time: Array, values: Array, buckets: int) -> tuple[Array, Array]:
    """The lowest and highest sample of each stretch of time, so that chattering stays visible."""
    size = len(time) // buckets
    if size < 3:
        return time, values
    stretches = values[: len(values) // size * size].reshape(-1, size)
    starts = size * np.arange(len(stretches))
    kept = np.unique([0, *(starts + stretches.argmin(axis=1)), *(starts + stretches.argmax(axis=1)), len(time) - 1])
    return time[kept], values[kept]


def plot_trajectories(runs: Mapping[str, Trajectory], title: str = "") -> Figure:
    """A panel for each tank and each pump, with a line for each run."""
    first = next(iter(runs.values()))
    plant = first.plant
    tanks = [*plant.controlled, *np.setdiff1d(np.arange(len(plant.tank_names)), plant.controlled)]
    panels = len(tanks) + len(plant.pump_names)
    rows = -(-panels // 2)
    figure = Figure((11, 0.8 + 2.2 * rows), layout="constrained")
    axes = figure.subplots(rows, 2, sharex=True, squeeze=False).ravel()
    for number, (label, run) in enumerate(runs.items()):
        style = {"color": f"C{number}", "label": literal(label)}
        for panel, tank in zip(axes, tanks, strict=False):
            panel.plot(*thin(run.time, run.levels[:, tank], 1500), linewidth=1.2, **style)
        # The calmest pump goes on top, where the others cannot hide it.
        on_top = 2 + 1 / (1 + run.metrics["pump_travel"])
        for panel, pump in zip(axes[len(tanks) :], run.pumps.T, strict=False):
            panel.plot(*thin(run.time, pump, 1500), linewidth=0.8, drawstyle="steps-pre", zorder=on_top, **style)
    for panel, setpoint in zip(axes, first.setpoints.T, strict=False):
        panel.plot(*thin(first.time, setpoint, 1500), "k--", linewidth=0.9, label="set-point")
    names = [f"{plant.tank_names[tank]} (cm)" for tank in tanks]
    names += [f"{name} ({pump.unit})" for name, pump in plant.spec.pumps.items()]
    for panel, name in zip(axes, names, strict=False):
        panel.set_ylabel(literal(name))
        panel.grid(alpha=0.25)
    for panel in axes[-2:]:
        panel.set_xlabel("time (s)")
    axes[-1].set_visible(panels % 2 == 0)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(literal(title))
    return figure


def check_picture(path: PathLike) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: is not a kind of picture. End the name in .png, .svg or .pdf.")


def save_figure(figure: Figure, path: PathLike) -> None:
    check_picture(path)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=110)
