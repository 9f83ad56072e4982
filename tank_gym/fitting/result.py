"""What a fit found."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.console import printable
from tank_gym.fitting.residuals import correlated_rows, deviation, noise_in, root_mean_square
from tank_gym.logs import Log
from tank_gym.plant import Plant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CORRELATED = 1.5  # times the white noise; a scatter beyond it is mostly correlated


class Fitted(NamedTuple):
    template: float
    value: float
    error: float  # one standard error
    determined: bool


@dataclass(frozen=True, repr=False)
class Fit:
    """`parameters` is keyed as the plant file is, and has the starting levels as `start.<tank>`.

    The errors, deviations and noise are in cm, by measured tank.
    """

    plant: Plant
    parameters: dict[str, Fitted]
    log: Log
    simulated: Array  # like `log.readings`
    linear: Array  # what a simple linear model gives
    fitted_rows: int
    notes: tuple[str, ...] = ()
    choice: tuple[str, ...] = ()  # why this template, if none was given
    cautions: tuple[str, ...] = ()
    refusal: str = ""  # why the plant has no episodes, if it has none
    is_check: bool = False

    def by_tank(self, measure: Callable[[Array], Array], values: Array, held_out: bool = False) -> dict[str, float]:
        numbers = measure(values[self.fitted_rows :] if held_out else values[: self.fitted_rows])
        return {name: float(x) for name, x in zip(self.plant.measured_names, numbers, strict=True) if np.isfinite(x)}

    @property
    def errors(self) -> Array:
        return self.simulated - self.log.readings

    @property
    def rmse(self) -> dict[str, float]:
        return self.by_tank(root_mean_square, self.errors)

    @property
    def held_out_rmse(self) -> dict[str, float]:
        return self.by_tank(root_mean_square, self.errors, held_out=True)

    @property
    def white_noise(self) -> dict[str, float]:
        """What changes from one reading to the next."""
        return self.by_tank(noise_in, self.errors)

    @property
    def noise(self) -> dict[str, float]:
        """The white noise; or the whole scatter, where that is much larger about a model that follows the level."""
        noise, allowed = self.white_noise, self.allowed_error
        for name, scatter in self.rmse.items():
            if _CORRELATED * noise.get(name, np.inf) < scatter <= allowed[name]:
                # The fit has absorbed some of it: a share for each unknown among the independent readings.
                absorbed = len(self.parameters) / len(self.rmse) * self.correlated_rows(name) / self.fitted_rows
                noise[name] = scatter / math.sqrt(1 - min(absorbed, 0.5))
        return noise

    def correlated_rows(self, name: str) -> float:
        return correlated_rows(self.errors[: self.fitted_rows, [self.plant.measured_names.index(name)]])

    @property
    def undetermined(self) -> list[str]:
        return [key for key, fitted in self.parameters.items() if not fitted.determined]

    @property
    def allowed_error(self) -> dict[str, float]:
        """Three times a tank's white noise, or a quarter of its level's own deviation if that is more."""
        white, spreads = self.white_noise, zip(self.plant.measured_names, deviation(self.log.readings), strict=True)
        return {name: max(3 * white.get(name, 0), spread / 4, 1e-3) for name, spread in spreads if np.isfinite(spread)}

    @property
    def poor(self) -> list[str]:
        """The tanks whose error, fitted or held out, is more than is allowed."""
        errors = self.rmse, self.held_out_rmse
        return [name for name, most in self.allowed_error.items() if any(part.get(name, 0) > most for part in errors)]

    def plot(self) -> "Figure":
        """The measured against the simulated levels, and the pumps."""
        from tank_gym.fitting.plot import plot_fit

        return plot_fit(self.plant, self.log, self.simulated, self.fitted_rows)

    def __repr__(self) -> str:
        from tank_gym.fitting.report import report

        return printable(report(self))
