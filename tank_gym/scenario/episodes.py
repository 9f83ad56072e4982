"""Drawing a batch of episodes from their seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.plant import Network, Plant, links
from tank_gym.plant.steady import steady_state
from tank_gym.scenario import events, randomness
from tank_gym.scenario.hidden import HiddenDraw, curved, uncurved
from tank_gym.scenario.reachable import draw_steady_states, room_of
from tank_gym.scenario.schema import Disturbance, Scenario


@dataclass(frozen=True)
class Episodes:
    """All that is settled before the first step, with a row for each episode."""

    seeds: Array
    network: Network  # the true plant
    levels: Array
    pumps: Array
    setpoints: Array  # before any event
    events: Array
    hidden: HiddenDraw | None = None
    effective: Array | None = None  # the starting pump settings after any hidden curve

    @property
    def drives(self) -> Array:
        return self.pumps if self.effective is None else self.effective

    def pipe_flows(self) -> Array:
        """What each link carried before the start: the steady flow of the starting pump setting."""
        steady, _ = steady_state(self.network, self.network.pump_flows(self.drives))
        return self.network.link_flows(np.minimum(np.nan_to_num(steady), self.network.height), self.drives)


class EpisodeSource:
    """A scenario on a plant. `disturbances` and `mismatch` scale the scenario's own.

    With `wide_search`, an episode that finds no random steady state in the usual way searches on.
    """

    def __init__(
        self, plant: Plant, scenario: Scenario, disturbances: float = 1, mismatch: float = 1, wide_search: bool = False
    ) -> None:
        self.plant, self.scenario, self.wide_search = plant, scenario, wide_search
        self.disturbances, self.mismatch = disturbances, mismatch
        self.network, self.limits = plant.network, scenario.level_limits(plant)
        self._rooms: dict[tuple[float, float] | None, Array] = {}
        self.has_hidden = scenario.has_hidden
        leaky = {name for event in scenario.disturbances if event.kind == "leak" for name in event.target}
        for tank, name in enumerate(plant.tank_names):
            if name in leaky:
                self.network = self.network.with_leak(tank, f"{name}.leak")
        for key, (low, _) in scenario.mismatch:
            if not 1 + mismatch * (low - 1) >= 0.01:
                raise InputError(
                    f"scenario {scenario.name!r}: mismatch.{key}: a factor of {low:g} with mismatch={mismatch:g} "
                    "leaves under 1% of the nominal value. Use less mismatch."
                )

    def draw(self, seeds: Array, threads: int = 1) -> Episodes:
        network = self._true_plants(seeds)
        disturbances = self._disturbances(seeds, network)
        # Set-points heed the unscaled disturbances, so that turning those off changes nothing else.
        heeded = np.ascontiguousarray(disturbances[:, [d.keep_reachable for d in self.scenario.disturbances]])
        hidden = HiddenDraw.of(self.scenario.hidden, self.plant, seeds) if self.has_hidden else None
        levels, pumps = self._start(seeds, network, heeded, hidden, threads)
        first = levels[:, self.plant.controlled].copy(order="C")
        disturbances[..., events.SIZE] *= self.disturbances
        table = np.concatenate([self._setpoints(seeds, network, heeded, first, threads), disturbances], axis=1)
        return Episodes(
            seeds, network, levels, pumps, first, table, hidden, hidden and curved(pumps, hidden.curve, self.plant)
        )

    def _true_plants(self, seeds: Array) -> Network:
        nominal, ranges = self.network, self.scenario.mismatch

        def factors(stream: int, ends: tuple[float, float], count: int) -> Array:
            return 1 + self.mismatch * (_within(ends, randomness.uniform(seeds, stream, count)) - 1)

        outlets = factors(randomness.OUTLETS, ranges.outlets, len(nominal.wiring))
        return replace(
            nominal,
            size=nominal.size * np.where(nominal.is_level_driven, outlets, 1),
            gain=nominal.gain * factors(randomness.PUMP_GAINS, ranges.pump_gains, nominal.pumps),
            area=nominal.area * factors(randomness.TANK_AREAS, ranges.tank_areas, nominal.tanks),
            lag=nominal.lag
            + randomness.within(self.scenario.hidden.pump_lag, seeds, randomness.PUMP_LAG, nominal.pumps),
        )

    def _disturbances(self, seeds: Array, network: Network) -> Array:
        listed = self.scenario.disturbances
        draws = randomness.uniform(seeds, randomness.DISTURBANCE, 5 * len(listed)).reshape(len(seeds), -1, 5)
        table = np.zeros((len(seeds), len(listed), events.COLUMNS))
        for number, event in enumerate(listed):
            which, time, duration, ramp, size = draws[:, number].T
            row, choice = table[:, number], (which * len(event.target)).astype(int)
            target = np.array([self._number(event, name) for name in event.target])[choice]
            row[:, events.KIND], row[:, events.TARGET] = events.OF_DISTURBANCE[event.kind], target
            row[:, events.START] = self._time(event.time, time)
            lasts = self._time(event.duration, duration) if event.duration else np.inf
            row[:, events.END] = row[:, events.START] + lasts
            row[:, events.RAMP] = self._time(event.ramp, ramp)
            row[:, events.SIZE] = _within(event.size, size)
            if event.period:
                row[:, events.PATTERN] = self._time(
                    event.period, randomness.uniform(seeds, randomness.PERIOD, number + 1)[:, -1]
                )
            elif event.kind == "leak":
                row[:, events.SIZE] *= links.TORRICELLI
            elif event.kind == "valve":
                true, nominal = network.size[np.arange(len(seeds)), target], self.network.size[target]
                factor = np.divide(true, nominal, out=np.ones(len(seeds)), where=nominal > 0)
                row[:, events.SIZE] *= np.array([self._open_size(name) for name in event.target])[choice] * factor
        return table

    def _open_size(self, link: str) -> float:
        """The size of a link whose valve is fully open."""
        table, part = next((table, part) for table, name, part in self.plant.spec.links() if name == link)
        return links.level_driven(links.kind_in(table)).size(part.model_copy(update={"opening": 1.0}))

    def _number(self, event: Disturbance, name: str) -> int:
        if event.kind in ("leak", "valve"):
            return self.network.link_names.index(f"{name}.leak" if event.kind == "leak" else name)
        return (self.plant.pump_names if name in self.plant.pump_names else self.plant.tank_names).index(name)

    def _time(self, ends: tuple[float, float], draw: Array) -> Array:
        """A drawn time falls on the plant's default period, whatever `dt` is."""
        if ends[0] == ends[1]:
            return np.full(draw.shape, ends[0])
        period = self.plant.spec.dt
        return np.minimum(np.maximum(np.rint(_within(ends, draw) / period) * period, ends[0]), ends[1])

    def _room(self, clearance: tuple[float, float] | None = None) -> Array:
        if clearance not in self._rooms:
            self._rooms[clearance] = room_of(self.plant, self.limits, clearance)
        return self._rooms[clearance]

    def _start(
        self, seeds: Array, network: Network, heeded: Array, hidden: HiddenDraw | None, threads: int
    ) -> tuple[Array, Array]:
        plant, start = self.plant, self.scenario.start
        draws = randomness.uniform(seeds, randomness.START, network.tanks + network.pumps)
        pumps = np.tile(plant.operating_pumps, (len(seeds), 1))
        curve = hidden.curve if hidden else np.zeros(1)
        if start.pumps:
            pumps = _table(start.pumps, plant.pump_names, draws[:, network.tanks :])
        if start.levels:
            return _table(start.levels, plant.tank_names, draws), pumps
        if start.equilibrium:
            pins = (plant.controlled, _table(start.equilibrium, plant.controlled_names, draws), plant.controlling_pumps)
            levels, flows = steady_state(network, network.pump_flows(pumps), pins=pins)
            pumps = uncurved(network.pump_settings(flows), curve, plant)
            if not (np.all((levels > -1e-9) & (levels <= plant.heights + 1e-9))) or np.any(
                (pumps < plant.pump_min - 1e-9) | (pumps > plant.pump_max + 1e-9)
            ):
                raise InputError(
                    f"scenario {self.scenario.name!r}: start.equilibrium: the plant cannot hold these levels "
                    "within its rims and pump limits. Choose others, or give start.levels."
                )
        elif start.pumps:
            levels, _ = steady_state(network, network.pump_flows(curved(pumps, curve, plant)))
        else:
            anywhere = np.full((len(seeds), len(plant.controlled)), np.inf)
            levels, pumps = draw_steady_states(
                plant, network, heeded, seeds, 0, anywhere, self._room(), self.wide_search, threads
            )
            pumps = uncurved(pumps, curve, plant)
        return np.clip(levels, 0, plant.heights), np.clip(pumps, plant.pump_min, plant.pump_max)

    def _setpoints(self, seeds: Array, network: Network, heeded: Array, previous: Array, threads: int) -> Array:
        plant, listed, count = self.plant, self.scenario.setpoints, len(self.plant.controlled)
        draws = randomness.uniform(seeds, randomness.SETPOINT, len(listed) * (2 + count))
        blank = np.tile((events.SETPOINT, 0, 0, np.inf, 0, 0, 0), (1, len(listed), count, 1))
        blank[..., events.TARGET] = np.arange(count)
        table = blank.repeat(len(seeds), axis=0)
        for number, setpoint in enumerate(listed):
            draw = draws[:, number * (2 + count) :]
            if setpoint.levels is None:
                steady, _ = draw_steady_states(
                    plant,
                    network,
                    heeded,
                    seeds,
                    number + 1,
                    previous,
                    self._room(setpoint.clearance),
                    self.wide_search,
                    threads,
                )
                levels = np.minimum(steady, plant.heights)[:, plant.controlled].copy(order="C")
            else:
                levels = previous.copy()
                for name, ends in setpoint.levels.items():
                    j = plant.controlled_names.index(name)
                    levels[:, j] = _within(ends, draw[:, 2 + j])
            if setpoint.share != (1, 1):
                # Holding levels is linear in their roots, so a state between two reachable ones is reachable too.
                share = randomness.within(setpoint.share, seeds, randomness.SHARE, number + 1)[:, -1:]
                levels = np.where(
                    levels == previous, levels, (share * np.sqrt(levels) + (1 - share) * np.sqrt(previous)) ** 2
                )
            table[:, number, :, events.PATTERN] = setpoint.waves
            table[:, number, :, events.START] = self._time(setpoint.time, draw[:, :1])
            table[:, number, :, events.RAMP] = self._time(setpoint.ramp, draw[:, 1:2])
            table[:, number, :, events.SIZE] = levels - previous
            previous = levels
        return table.reshape(len(seeds), -1, events.COLUMNS)


def _within(ends: tuple[float, float], draw: Array) -> Array:
    return ends[0] + (ends[1] - ends[0]) * draw


def _table(ranges: Mapping[str, tuple[float, float]], names: Sequence[str], draws: Array) -> Array:
    return np.stack([_within(ranges[name], draws[:, i]) for i, name in enumerate(names)], axis=1)
