"""Learning curves."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tank_agents.training.record import Record
from tank_gym.arrays import Array
from tank_gym.reports import literal

# The first checkpoints can be so poor that they would flatten the rest. So the axis ends at this many times the worst
# of the runs' best objectives and the baselines'.
_HEADROOM = 2.0
_MARGIN = 0.06  # above and below the curves, as a share of their range


def learning_curves(records: Sequence[Record], title: str, baselines: Mapping[str, float] | None = None) -> Figure:
    """One run's checkpoints, or the mean of several runs in a band from the best to the worst.

    `baselines` gives the objectives of other policies, which are drawn as horizontal lines.
    """
    baselines = baselines or {}
    steps, objectives = _on_common_steps(records)
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    if len(objectives) > 1:
        best = np.nanmin(objectives, axis=0)
        worst = np.nanmax(objectives, axis=0)
        axes.fill_between(steps, best, worst, alpha=0.25, linewidth=0, label="best to worst seed")
        axes.plot(steps, np.nanmean(objectives, axis=0), ".-", label=f"mean of {len(objectives)} seeds")
    else:
        curve = objectives[0]
        axes.plot(steps, curve, ".-", label="checkpoints")
        axes.plot(steps[curve.argmin()], curve.min(), "o", color="C0", label="best, which is kept")
    for number, (name, objective) in enumerate(baselines.items(), start=1):
        axes.axhline(objective, color=f"C{number}", linestyle="--", label=name)

    axes.set(xlim=(0, None), ylim=_vertical_range(objectives, baselines))
    axes.set(xlabel="environment steps", ylabel="objective on the validation episodes (cm·s)", title=literal(title))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.25)
    axes.legend()
    return figure


def _on_common_steps(records: Sequence[Record]) -> tuple[Array, Array]:
    """The steps of the longest run's checkpoints, and `[run, checkpoint]` objectives, with NaN after a run's end."""
    curves = [np.transpose(record.curve) for record in records if record.curve]
    common_steps = max((steps for steps, _ in curves), key=lambda steps: steps[-1])
    rows = [np.interp(common_steps, steps, objectives, right=np.nan) for steps, objectives in curves]
    return common_steps, np.array(rows)


def _vertical_range(objectives: Array, baselines: Mapping[str, float]) -> tuple[float, float]:
    must_show = [*np.nanmin(objectives, axis=1), *baselines.values()]
    highest = max(np.nanmax(objectives), *must_show)
    low = min(must_show)
    high = min(_HEADROOM * max(must_show), highest)
    span = high - low if high > low else high  # a single point has no range
    margin = _MARGIN * span if span else 1
    return max(low - margin, 0), high + margin
