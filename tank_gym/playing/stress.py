"""Margins of any policy: how much hidden delay, wrong pump gain or noise it takes to double its error."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.playing.fairness import play_fairly
from tank_gym.policies import Controller
from tank_gym.scenario import VALIDATION, Episodes, Scenario
from tank_gym.scenario.hidden import HiddenDraw, curved, uncurved

EPISODES = 8
DOUBLED = 2.0
_DELAYS = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])  # in periods
_FINE_DELAYS = 0.25 * 2 ** (np.arange(65) / 8)  # up to the same 64 periods, in steps of 9%
_HIGHER_GAINS = np.array([1.15, 1.3, 1.5, 1.75, 2, 2.5, 3, 4, 6, 8])
_LOWER_GAINS = np.array([0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2])
_NOISES = np.array([1.5, 2, 3, 5, 8, 12, 20, 30, 50])
_NUDGE = 0.001  # of a tank's height; small enough to keep a loop linear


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
    unsettling_delay: float | None  # the least at which the quiet loop swings without end

    def __str__(self) -> str:
        pump = f"moves {self.travel:.2%} of its range a step, and is saturated {self.saturation:.0%} of the time"
        lines = [f"Unstressed, the IAE is {self.iae:,.5g}. A pump {pump}."]
        for sweep in self.sweeps:
            amount = f"{sweep.margin:.3g}" if sweep.margin else f"beyond {sweep.amounts[-1]:g}"
            lines.append(f"  {sweep.name + ' that doubles the error:':<42} {amount} {sweep.unit}")
        delay, longest = self.unsettling_delay, self.sweeps[0].amounts[-1]
        unsettled = f"beyond {longest:g} s" if delay is None else f"{delay:.3g} s" if delay else "0 s: it never rests"
        return "\n".join([*lines, f"  {'delay at which the loop diverges:':<42} {unsettled}"])


class _Stressed(Setup):
    """Its episode number n is episode `n % count` under the stress in row `n // count`: delay, gain and noise."""

    def __init__(self, setup: Setup, stresses: Array, count: int) -> None:
        vars(self).update(vars(setup))
        hidden = setup.scenario.hidden
        longest = hidden.model_copy(update={"pump_delay": (0, hidden.pump_delay[1] + stresses[:, 0].max())})
        self.scenario, self.source = setup.scenario.model_copy(update={"hidden": longest}), copy.copy(setup.source)
        self.source.has_hidden = True
        self.stresses, self.count = stresses, count

    def episodes(
        self, seeds: Array | list[int], options: Mapping[str, Any] | None = None, threads: int = 1
    ) -> Episodes:
        rows, numbers = np.divmod(seeds, self.count)
        drawn, (delay, gain, noise) = self.source.draw(VALIDATION + numbers), self.stresses[rows].T[..., None]
        assert drawn.hidden is not None
        hidden = HiddenDraw(drawn.hidden.delay + delay, drawn.hidden.curve, drawn.hidden.sensor_lag, noise)
        network = replace(drawn.network, gain=drawn.network.gain * gain)
        # The pumps start at the setting that gives the same flow, as far as their limits allow.
        drives = network.pump_settings(drawn.network.pump_flows(drawn.drives))
        pumps = np.where(gain == 1, drawn.pumps, uncurved(drives, hidden.curve, self.plant))
        pumps = np.clip(pumps, self.plant.pump_min, self.plant.pump_max)
        return replace(
            drawn, network=network, hidden=hidden, pumps=pumps, effective=curved(pumps, hidden.curve, self.plant)
        )


def margins(
    setup: Setup, policy: Controller, episodes: int = EPISODES, on_step: Callable[[], object] | None = None
) -> Margins:
    """Every amount of every stress plays the same validation episodes, all in one batch."""
    swept = [("hidden delay", "s", 0, setup.dt * _DELAYS), ("higher pump gain", "times", 1, _HIGHER_GAINS)]
    swept += [("lower pump gain", "times", 1, _LOWER_GAINS), ("noise", "times", 2, _NOISES)]
    none = np.array([0.0, 1, 1])
    stresses = np.array([none, *(np.where(np.arange(3) == column, x, none) for _, _, column, xs in swept for x in xs)])
    rollout = play_fairly(_Stressed(setup, stresses, episodes), policy, range(len(stresses) * episodes), on_step)
    iae = rollout.metrics["iae"].reshape(-1, episodes).mean(axis=1)
    parts = np.split(iae[1:] / max(iae[0], 1e-300), np.cumsum([len(amounts) for *_, amounts in swept])[:-1])
    sweeps = tuple(
        Sweep(name, unit, np.append(none[column], amounts), np.append(1, errors))
        for (name, unit, column, amounts), errors in zip(swept, parts, strict=True)
    )
    travel = float(np.abs(np.diff(rollout.actions[:episodes], axis=1)).mean() / 2) if setup.steps > 1 else 0.0
    saturation = float((np.abs(rollout.actions[:episodes]) >= 1).mean())
    return Margins(float(iae[0]), travel, saturation, sweeps, _unsettling_delay(setup, policy, on_step))


def _unsettling_delay(setup: Setup, policy: Controller, on_step: Callable[[], object] | None) -> float | None:
    """Nudge the nominal plant at its operating point, without noise, and see whether the pumps come to rest."""
    plant, delays = setup.plant, setup.dt * np.append(0, _FINE_DELAYS)
    levels = np.clip(plant.equilibrium().levels, 0, plant.heights)
    tank, name = plant.controlled[0], plant.controlled_names[0]
    quiet = Scenario(
        duration=max(setup.steps, 8) * setup.dt,
        preview=setup.scenario.preview,
        noise=0,
        plant={f"sensors.{sensor}.resolution": 0 for sensor in plant.measured_names},
        start={"pumps": dict(zip(plant.pump_names, plant.operating_pumps.tolist(), strict=True))},  # type: ignore[arg-type]
        setpoints=[{"time": 0, "levels": {name: abs(levels[tank] - _NUDGE * plant.heights[tank])}}],  # type: ignore[arg-type]
    )
    stresses = np.column_stack([delays, np.ones((len(delays), 2))])
    actions = play_fairly(
        _Stressed(Setup(plant, quiet, setup.dt), stresses, 1), policy, range(len(delays)), on_step
    ).actions
    # Travel back and forth, beyond any slow drift.
    _, early, _, late = (
        (np.abs(np.diff(part, axis=1)).sum(axis=1) - np.abs(part[:, -1] - part[:, 0])).max(axis=1)
        for part in np.array_split(actions, 4, axis=1)
    )
    if not (swinging := np.flatnonzero((late > 0.7 * early) & (late > 0.01))).size:
        return None
    return float(delays[max(swinging[0] - 1, 0) : swinging[0] + 1].mean())
