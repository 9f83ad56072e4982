"""What a fit found."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.fitting.search import root_mean_square
from tank_gym.logs import Log
from tank_gym.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fitted(NamedTuple):
    template: float
    value: float
    error: float  # one standard error
    determined: bool


@dataclass(frozen=True, repr=False)
class Fit:
    """`parameters` is keyed as the plant file is, and has the starting levels as `start.<tank>`.

    `rmse`, `held_out_rmse` and `noise` are in cm, by measured tank.
    """

    plant: Plant
    parameters: dict[str, Fitted]
    noise: dict[str, float]
    log: Log
    simulated: Array = field(repr=False)  # like `log.readings`
    fitted_rows: int
    notes: tuple[str, ...]

    def _rmse(self, rows: slice) -> dict[str, float]:
        errors = root_mean_square((self.simulated - self.log.readings)[rows])
        return {name: float(e) for name, e in zip(self.plant.measured_names, errors, strict=True) if np.isfinite(e)}

    @property
    def rmse(self) -> dict[str, float]:
        return self._rmse(slice(self.fitted_rows))

    @property
    def held_out_rmse(self) -> dict[str, float]:
        return self._rmse(slice(self.fitted_rows, None))

    @property
    def undetermined(self) -> list[str]:
        return [key for key, fitted in self.parameters.items() if not fitted.determined]

    @property
    def poor(self) -> list[str]:
        """The tanks whose error is over three times their noise and over a quarter of their level's own spread."""
        fitted, held_out, poor = self.rmse, self.held_out_rmse, []
        for name, readings in zip(self.plant.measured_names, self.log.readings.T, strict=True):
            if name in fitted:
                allowed = max(3 * self.noise.get(name, 0), np.nanstd(readings) / 4, 1e-3)
                poor += [name] * bool(max(fitted[name], held_out.get(name, 0)) > allowed)
        return poor

    def plot(self) -> "Figure":
        """The measured against the simulated levels, and the pumps."""
        from tank_gym.fitting.plot import plot_fit

        return plot_fit(self.plant, self.log, self.simulated, self.fitted_rows)

    def __repr__(self) -> str:
        lines = [f"{self.log.origin} was read so:", *(f"  {note}" for note in (*self.log.notes, *self.notes)), ""]
        width = max(map(len, self.parameters)) + 2
        lines.append(f"{'parameter':<{width}}{'template':>11}{'fitted':>11}  standard error")
        for key, (template, value, error, determined) in self.parameters.items():
            uncertainty = f"{error:.2g}" if determined else "not determined"
            lines.append(f"{key:<{width}}{template:>11.4g}{value:>11.4g}  {uncertainty}")
        lines += ["", f"{'RMS error (cm)':<{width}}{'fitted part':>11}{'held out':>11}{'noise':>11}"]
        for name, error in self.rmse.items():
            numbers = error, self.held_out_rmse.get(name), self.noise.get(name)
            lines.append(f"{name:<{width}}" + "".join(f"{'-' if x is None else f'{x:.3f}':>11}" for x in numbers))
        if self.undetermined:
            lines += ["", f"The log cannot determine {', '.join(self.undetermined)}."]
            lines.append("Measure them and --fix them, or log an experiment that moves the pumps more.")
        if self.poor:
            lines += ["", f"This fit is poor: the plant does not follow {', '.join(self.poor)}, so do not rely on it."]
            lines.append("Check the columns, the units and the template's plumbing, or --free more parameters.")
        return "\n".join(lines)
