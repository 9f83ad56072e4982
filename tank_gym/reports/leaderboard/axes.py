"""Values as positions in a drawing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Axis:
    """Maps `low` to the position `start`, and `high` to `end`. Values beyond them stay at the ends."""

    low: float
    high: float
    start: float
    end: float
    log: bool = False

    @classmethod
    def linear(cls, low: float, high: float, start: float, end: float) -> "Axis":
        margin = 0.05 * max(high - low, 1e-3 * abs(high)) or 1.0
        return cls(low - margin, high + margin, start, end)

    @classmethod
    def logarithmic(cls, values: Sequence[float], start: float, end: float) -> "Axis":
        shown = np.clip([value for value in values if value > 0] or [1.0], 1e-30, 1e30)
        margin = max((shown.max() / shown.min()) ** 0.06, 1.15)
        return cls(shown.min() / margin, shown.max() * margin, start, end, log=True)

    def __call__(self, values: Any) -> Any:
        scale = np.log if self.log else np.asarray
        low, high = scale(self.low), scale(self.high)
        share = (scale(np.clip(values, self.low, self.high)) - low) / (high - low)
        return np.round(self.start + share * (self.end - self.start), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The position and the text of a few round values."""
        values = self._log_ticks() if self.log and self.high > 5 * self.low else self._even_ticks()
        return [(self(value), _short(value) if self.high > 1e4 else f"{value:,g}") for value in values]

    def _log_ticks(self) -> list[float]:
        powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
        for digits in ((1, 2, 5), (1, 3), (1,)):
            values = [v for power in powers for d in digits if self.low <= (v := d * 10.0**power) <= self.high]
            if len(values) <= 7:
                break
        return values[:: math.ceil(len(values) / 7)]

    def _even_ticks(self) -> list[float]:
        least = (self.high - self.low) / 6
        step = next(s for digit in (1, 2, 5, 10) if (s := digit * 10.0 ** math.floor(math.log10(least))) >= least)
        return [count * step for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def _short(value: float) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 else f"{value / 1e3:g}k" if value >= 1e3 else f"{value:g}"
