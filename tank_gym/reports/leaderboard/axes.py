"""Values as positions in a drawing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# The space that an axis leaves at each end, as a share of the values' range on its own scale.
_LINEAR_MARGIN = 0.05
_LOG_MARGIN = 0.06
# These give an axis some length where all its values are equal.
_LEAST_LINEAR_RANGE = 1e-3  # a share of the highest value
_LEAST_LOG_MARGIN = 1.15  # a factor
_LOG_LIMITS = (1e-30, 1e30)
_MOST_TICKS = 7
_LOG_TICKS_FROM = 5  # a logarithmic axis gets evenly spaced ticks unless it spans more than this factor
_ABBREVIATE_ABOVE = 1e4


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
        span = max(high - low, _LEAST_LINEAR_RANGE * abs(high))
        margin = _LINEAR_MARGIN * span if span else 1.0
        return cls(low - margin, high + margin, start, end)

    @classmethod
    def logarithmic(cls, values: Sequence[float], start: float, end: float) -> "Axis":
        positive = [value for value in values if value > 0]
        shown = np.clip(positive or [1.0], *_LOG_LIMITS)
        margin = max((shown.max() / shown.min()) ** _LOG_MARGIN, _LEAST_LOG_MARGIN)
        return cls(shown.min() / margin, shown.max() * margin, start, end, log=True)

    def __call__(self, values: Any) -> Any:
        scale = np.log if self.log else np.asarray
        low = scale(self.low)
        high = scale(self.high)
        share = (scale(np.clip(values, self.low, self.high)) - low) / (high - low)
        return np.round(self.start + share * (self.end - self.start), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The position and the text of a few round values."""
        is_wide = self.log and self.high > _LOG_TICKS_FROM * self.low
        values = self._log_ticks() if is_wide else self._even_ticks()
        return [(self(value), self._tick_text(value)) for value in values]

    def _tick_text(self, value: float) -> str:
        return _abbreviated(value) if self.high > _ABBREVIATE_ABOVE else f"{value:,g}"

    def _log_ticks(self) -> list[float]:
        """Three, two or one in each decade, or even fewer, so that there are not too many."""
        powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
        for digits in ((1, 2, 5), (1, 3), (1,)):
            candidates = [digit * 10.0**power for power in powers for digit in digits]
            values = [value for value in candidates if self.low <= value <= self.high]
            if len(values) <= _MOST_TICKS:
                break
        stride = math.ceil(len(values) / _MOST_TICKS)
        return values[::stride]

    def _even_ticks(self) -> list[float]:
        least_step = (self.high - self.low) / (_MOST_TICKS - 1)
        decade = 10.0 ** math.floor(math.log10(least_step))
        round_steps = [digit * decade for digit in (1, 2, 5, 10)]
        step = next(step for step in round_steps if step >= least_step)
        return [count * step for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def _abbreviated(value: float) -> str:
    if value >= 1e6:
        return f"{value / 1e6:g}M"
    if value >= 1e3:
        return f"{value / 1e3:g}k"
    return f"{value:g}"
