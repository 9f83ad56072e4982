"""A fit as a figure."""

import numpy as np
from matplotlib.figure import Figure

from tank_gym.arrays import Array
from tank_gym.logs import Log
from tank_gym.plant import Plant
from tank_gym.reports.plots import literal, thin


def plot_fit(plant: Plant, log: Log, simulated: Array, fitted_rows: int) -> Figure:
    time = log.skipped + log.time
    figure = Figure((11, 1 + 1.9 * (len(plant.measured) + 1)), layout="constrained")
    *tanks, pumps = axes = figure.subplots(len(plant.measured) + 1, sharex=True)
    for panel, name, measured, model in zip(tanks, plant.measured_names, log.readings.T, simulated.T, strict=True):
        known = np.isfinite(measured)
        panel.plot(*thin(time[known], measured[known], 2000), ".", color="0.55", markersize=2.5, label="measured")
        panel.plot(*thin(time, model, 2000), color="C3", linewidth=1.2, label="simulated")
        panel.set_ylabel(literal(f"{name} (cm)"))
    for (name, pump), settings in zip(plant.spec.pumps.items(), log.pumps.T, strict=True):
        pumps.step(*thin(time, settings, 2000), where="post", linewidth=0.9, label=literal(f"{name} ({pump.unit})"))
    pumps.set(xlabel="time (s)", ylabel="pumps")
    for panel in axes:
        panel.grid(alpha=0.25)
        if fitted_rows < len(time):
            panel.axvspan(time[fitted_rows], time[-1], color="C0", alpha=0.1, label="held out")
    entries = {
        label: handle
        for panel in (tanks[0], pumps)
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(literal(plant.spec.source))
    return figure
