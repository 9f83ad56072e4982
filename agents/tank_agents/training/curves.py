"""Learning curves."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tank_agents.training.record import Record
from tank_gym.reports import literal

_HEADROOM = 2.0  # over the worst final figure. The first checkpoints can be so poor that they would flatten the rest


def learning_curves(records: Sequence[Record], title: str, rivals: Mapping[str, float] | None = None) -> Figure:
    """One run's checkpoints, or the mean of several in a band from the best to the worst. `rivals` are level lines."""
    figure = Figure((7, 4), layout="constrained")
    axes, curves = figure.subplots(), [np.transpose(record.curve) for record in records if record.curve]
    steps = max((curve[0] for curve in curves), key=lambda own: own[-1])
    # A run that ended early counts only as far as it came.
    values = np.array([np.interp(steps, at, objectives, right=np.nan) for at, objectives in curves])
    if len(curves) > 1:
        band = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
        axes.fill_between(steps, *band, alpha=0.25, linewidth=0, label="best to worst seed")
        axes.plot(steps, np.nanmean(values, axis=0), ".-", label=f"mean of {len(curves)} seeds")
    else:
        axes.plot(steps, values[0], ".-", label="checkpoints")
        axes.plot(steps[values[0].argmin()], values[0].min(), "o", color="C0", label="best, which is kept")
    for number, (name, value) in enumerate((rivals or {}).items(), 1):
        axes.axhline(value, color=f"C{number}", linestyle="--", label=name)
    ends = [*np.nanmin(values, axis=1), *(rivals or {}).values()]
    low, high = min(ends), min(_HEADROOM * max(ends), max(np.nanmax(values), *ends))
    margin = 0.06 * (high - low) or 0.06 * high or 1
    axes.set(xlim=(0, None), ylim=(max(low - margin, 0), high + margin))
    axes.set(xlabel="environment steps", ylabel="objective on the validation episodes (cm·s)", title=literal(title))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.25)
    axes.legend()
    return figure
