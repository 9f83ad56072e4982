"""A policy's margins as curves."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from tank_gym.playing.stress import DOUBLED, Margins
from tank_gym.reports.plots import literal


def plot_margins(margins: Margins, title: str) -> Figure:
    figure = Figure((11, 3.6), layout="constrained")
    delay, gain, noise = figure.subplots(1, 3, sharey=True)
    for panel, sweep in zip((delay, gain, gain, noise), margins.sweeps, strict=True):
        panel.plot(sweep.amounts, sweep.errors, ".-", color="C0")
        if sweep.margin:
            panel.plot(sweep.margin, DOUBLED, "o", color="C3")
            side = 1 if sweep.amounts[-1] > sweep.amounts[0] else -1  # where the curve is above the line
            place = (sweep.margin, DOUBLED), (5 * side, -13)
            panel.annotate(
                f"{sweep.margin:.3g}", *place, textcoords="offset points", ha="left" if side > 0 else "right"
            )
    for panel, onset in ((gain, margins.stability.gain_margin), (delay, margins.stability.delay_margin)):
        if onset is not None and onset < panel.get_xlim()[1]:
            panel.axvspan(
                onset, panel.get_xlim()[1], color="C3", alpha=0.1, linewidth=0, label="oscillates without end"
            )
            panel.legend(loc="upper right", fontsize="small")
    delay.set_xscale("symlog", linthresh=margins.sweeps[0].amounts[2], linscale=0.3)
    delay.set(xlabel="hidden delay (s)", ylabel="IAE over the unstressed one", yscale="log", xlim=(0, None))
    gain.set(xlabel="factor on the pumps' gain", xscale="log")
    noise.set(xlabel="factor on the noise", xscale="log")
    for axis in (gain.xaxis, noise.xaxis, delay.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for panel in (delay, gain, noise):
        panel.axhline(DOUBLED, color="C3", linestyle="--", linewidth=0.8)
        panel.grid(alpha=0.25)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
    figure.suptitle(literal(title))
    return figure
