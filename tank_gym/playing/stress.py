"""Margins of any policy: its stability, and how much hidden delay, wrong pump gain or noise doubles its error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.playing.fairness import play_fairly
from tank_gym.playing.stability import GAINS, Stability, stability
from tank_gym.playing.stressed import StressedSetup
from tank_gym.policies import Controller

EPISODES = 8
DOUBLED = 2.0
_DELAYS = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])  # in periods
_HIGHER_GAINS = np.array([1.15, 1.3, 1.5, 1.75, 2, 2.5, 3, 4, 6, 8])
_LOWER_GAINS = np.array([0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2])
_NOISES = np.array([1.5, 2, 3, 5, 8, 12, 20, 30, 50])


class Sweep(NamedTuple):
    """`errors` is the mean IAE at each of the `amounts`, over that at the first, which is no stress."""

    name: str
    unit: str
    amounts: Array
    errors: Array

    @property
    def margin(self) -> float | None:
        """The amount at which the error first doubles, or None if it never does."""
        if not (beyond := np.flatnonzero(self.errors >= DOUBLED)).size:
            return None
        last = slice(beyond[0] - 1, beyond[0] + 1)
        return float(np.interp(np.log(DOUBLED), np.log(self.errors[last]), self.amounts[last]))


@dataclass(frozen=True)
class Margins:
    iae: float
    travel: float  # of one pump in one step, as a share of its range
    saturation: float  # the share of the steps in which a pump is at a limit
    sweeps: tuple[Sweep, ...]
    stability: Stability

    def __str__(self) -> str:
        gain, delay = self.stability
        if gain == 1 or delay == 0:
            lines = ["The loop never rests: it chatters or oscillates without any stress. It has no margins."]
        else:
            longest = self.sweeps[0].amounts[-1]
            lines = ["The loop oscillates without end at"]
            lines += [_line("a loop gain of (the gain margin)", gain, GAINS[-1], "times")]
            lines += [_line("an added delay of (the delay margin)", delay, longest, "s")]
        lines.append("The error doubles at")
        for sweep in self.sweeps:
            lines.append(_line(f"a {sweep.name} of", sweep.margin, sweep.amounts[-1], sweep.unit))
        lines.append("A fast oscillation may add little error, so do not read these as stability.")
        pump = f"moves {self.travel:.2%} of its range a step, and is saturated {self.saturation:.0%} of the time"
        return "\n".join([*lines, f"Unstressed, the IAE is {self.iae:,.5g}. A pump {pump}."])


def _line(what: str, amount: float | None, last_tried: float, unit: str) -> str:
    figure = f"{amount:.3g} {unit}" if amount else f"none as far as {last_tried:g} {unit}"
    return f"  {what + ':':<40} {figure}"


def margins(
    setup: Setup, policy: Controller, episodes: int = EPISODES, on_step: Callable[[], object] | None = None
) -> Margins:
    """Every amount of every stress plays the same validation episodes, all in one batch."""
    swept = [("hidden delay", "s", 0, setup.dt * _DELAYS), ("higher pump gain", "times", 1, _HIGHER_GAINS)]
    swept += [("lower pump gain", "times", 1, _LOWER_GAINS), ("noise level", "times", 2, _NOISES)]
    none = np.array([0.0, 1, 1])
    stresses = np.array([none, *(np.where(np.arange(3) == column, x, none) for _, _, column, xs in swept for x in xs)])
    rollout = play_fairly(StressedSetup(setup, stresses, episodes), policy, range(len(stresses) * episodes), on_step)
    iae = rollout.metrics["iae"].reshape(-1, episodes).mean(axis=1)
    parts = np.split(iae[1:] / max(iae[0], 1e-300), np.cumsum([len(amounts) for *_, amounts in swept])[:-1])
    sweeps = tuple(
        Sweep(name, unit, np.append(none[column], amounts), np.append(1, errors))
        for (name, unit, column, amounts), errors in zip(swept, parts, strict=True)
    )
    travel = float(np.abs(np.diff(rollout.actions[:episodes], axis=1)).mean() / 2) if setup.steps > 1 else 0.0
    saturation = float((np.abs(rollout.actions[:episodes]) >= 1).mean())
    return Margins(float(iae[0]), travel, saturation, sweeps, stability(setup, policy, on_step))
