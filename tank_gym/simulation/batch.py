"""A batch of plants in motion."""

import math
from collections.abc import Sequence

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import FixedTypes
from tank_gym.compiling.crew import ALONE, Crew
from tank_gym.compiling.packs import WIDTH
from tank_gym.errors import InputError, check_count
from tank_gym.plant import Network, Plant
from tank_gym.plant.network import FEED
from tank_gym.scenario import Episodes, events
from tank_gym.scenario.hidden import HiddenDraw
from tank_gym.scenario.schema import Hidden, Prices
from tank_gym.simulation import kernel, rig
from tank_gym.simulation import layout as at

MAX_LANES = 1_048_576
MAX_BYTES = 4e9
MAX_INNER_STEPS = 1_000_000
INDICES = {"itae": at.ITAE, "iae": at.IAE, "ise": at.ISE}
# A set-point rate of 1 in an observation crosses its tank in this many of the plant's default periods.
RATE_PERIODS = 100

Outcome = tuple[Array, Array]

_LEAST_BLOCKS = 8  # for each thread; with fewer, handing them over costs more than it saves
_NO_ACTIONS = np.zeros(0, np.float32)
_SINGLE = np.dtype(np.float32)
_KERNEL, _NARROW = FixedTypes(kernel.run), FixedTypes(kernel.narrow)
_NOT_FINITE = "an action holds NaN or infinity. Give finite numbers; beyond ±1 they saturate."


class Simulation:
    """Lanes that each play an episode of the same plant.

    A step gives the observations `[lane, entry]` and a report `[row, lane]`, whose rows `layout` names.
    `network` is the plant's own, with any leaks; or a row for each lane if their delays or lags differ.
    """

    def __init__(
        self,
        plant: Plant,
        network: Network,
        lanes: int,
        dt: float,
        *,
        event_count: int = 0,
        duration: float = math.inf,
        noise: float = 0.0,
        index: str = "iae",
        reward_scale: float = 1.0,
        effort_weight: float = 0.0,
        prices: Prices | None = None,
        limits: Array | None = None,
        hidden: Hidden | None = None,
        preview_times: Sequence[float] = (),
        threads: int = 1,
    ) -> None:
        self._prices, self._index, self._reward_scale = prices or Prices(), index, reward_scale
        limits = np.array([[-np.inf], [np.inf]]) if limits is None else limits
        self.lanes = check_count("num_envs", lanes, 1, MAX_LANES)
        self._goal_names = plant.controlled_names
        inner_steps = rig.inner_steps(plant, network, dt, hidden)
        if inner_steps > MAX_INNER_STEPS:
            raise InputError(f"dt={dt:g} needs {inner_steps:,} inner steps on this plant. Use a shorter dt.")
        self._dt, self._span = dt, dt / inner_steps
        settings = {
            at.DT: dt,
            at.INNER_STEPS: inner_steps,
            at.DURATION: min(duration, 1e300),
            at.INDEX: INDICES[index],
            at.REWARD_SCALE: reward_scale,
            at.EFFORT_WEIGHT: effort_weight + self._prices.travel,
            at.HAS_LIMITS: float(np.isfinite(limits).any()),
            at.VIOLATION_PRICE: self._prices.violation,
            at.PREVIEW_POINTS: len(preview_times),
            at.PREVIEW_SPACING: min(preview_times, default=0),
            at.FEEDS: int(np.sum(network.kind == FEED)),
            at.RATE_SCALE: RATE_PERIODS * plant.spec.dt,
        }
        self._rig = tuple(rig.pack(plant, network, noise, settings, limits, hidden))
        self._piped = np.flatnonzero(self._rig[0][:, at.PIPE] >= 0)
        tanks, pumps, goals = network.tanks, network.pumps, len(plant.controlled)
        self.state = self._allocate(network, goals, event_count, hidden)
        self._state = tuple(self.state)
        self._period = 0
        self.level_rows = slice(at.REPORT_LEVELS, at.REPORT_LEVELS + tanks)
        self.setpoint_rows = slice(self.level_rows.stop, self.level_rows.stop + goals)
        self.pump_rows = slice(self.setpoint_rows.stop, self.setpoint_rows.stop + pumps)
        self._entries = len(plant.measured) + (3 + len(preview_times)) * goals + pumps
        self._action_shape = (lanes, pumps)
        self.crew = Crew(max(min(threads, len(self.state.tanks) // _LEAST_BLOCKS), 1))
        *common, scratch = self._rig
        self._rigs = [(*common, at.zeros(np.float32, *scratch.shape)) for _ in range(self.crew.members)]

    def _allocate(self, network: Network, goals: int, event_count: int, hidden: Hidden | None) -> at.State:
        hidden_fields = at.COMMANDS + math.ceil(hidden.pump_delay[1] / self._dt) + 1 if hidden else 0
        blocks, slots = -(-self.lanes // WIDTH), int(network.delay.max() / self._span) + 3
        shapes: dict[str, tuple[type, tuple[int, ...]]] = {
            "tanks": (np.float64, (at.TANK_FIELDS, network.tanks, WIDTH)),
            "vessels": (np.float32, (at.VESSEL_FIELDS, network.tanks, WIDTH)),
            "links": (np.float32, (at.LINK_FIELDS, len(network.wiring), WIDTH)),
            "pumps": (np.float64, (at.PUMP_FIELDS, network.pumps, WIDTH)),
            "drives": (np.float32, (at.DRIVE_FIELDS, network.pumps, WIDTH)),
            "goals": (np.float64, (at.GOAL_FIELDS, goals, WIDTH)),
            "lanes": (np.float64, (at.LANE_FIELDS, WIDTH)),
            "counters": (np.uint64, (2, WIDTH)),
            "pipes": (np.float32, (len(self._piped), slots, WIDTH)),
            "hidden": (np.float64, (hidden_fields, max(network.tanks, network.pumps), WIDTH)),
            "events": (np.float64, (WIDTH, event_count, events.COLUMNS)),
        }
        needed = blocks * sum(np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in shapes.values())
        if needed > MAX_BYTES:
            raise InputError(
                f"{self.lanes:,} lanes of this plant need {needed / 1e9:.0f} GB, and the limit is "
                f"{MAX_BYTES / 1e9:g} GB. Use fewer lanes, shorter delays or a longer dt."
            )
        state = at.State(**{name: at.zeros(dtype, blocks, *shape) for name, (dtype, shape) in shapes.items()})
        # Lanes that only fill up the last block stay inert.
        state.tanks[:, at.HEIGHT] = state.vessels[:, at.RIM] = state.vessels[:, at.PER_AREA] = 1.0
        state.pumps[:, at.RATE_LIMIT] = state.lanes[:, at.NEXT_EVENT] = np.inf
        return state

    def load(self, episodes: Episodes, lanes: Array | None = None) -> Outcome:
        """Start episodes in these lanes, or in all. The others stay as they are."""
        block, lane = np.divmod(np.arange(self.lanes) if lanes is None else lanes, WIDTH)
        network, state = episodes.network, self.state
        is_whole = len(lane) == WIDTH * len(state.tanks)

        def fill(array: Array, fields: dict[int, Array]) -> None:
            if is_whole:  # straight into place, which is several times as fast
                array.fill(0)
                for field, values in fields.items():
                    by_block = values.reshape(len(array), WIDTH, -1) if values.ndim > 1 else values[None, None]
                    array[:, field, : values.shape[-1]] = by_block.transpose(0, 2, 1)
                return
            rows = np.zeros((len(lane), *array.shape[1:-1]), array.dtype)
            for field, values in fields.items():
                rows[:, field, : values.shape[-1]] = values
            array[block, ..., lane] = rows

        fill(state.tanks, {at.LEVEL: episodes.levels, at.HEIGHT: network.height})
        fill(state.vessels, {at.PER_AREA: 1 / network.area, at.RIM: network.height})
        fill(state.drives, {at.GAIN: network.gain})
        fill(state.links, {at.BASE_SIZE: network.size, at.DELAY: network.delay / self._span})
        pumps = {at.COMMAND: episodes.pumps, at.RAMPED: episodes.drives, at.LAGGED: episodes.drives}
        pumps |= {at.DEAD_ZONE: network.dead_zone, at.STALL: network.stall}
        response = -np.expm1(-self._span / np.maximum(network.lag, 1e-30))
        fill(
            state.pumps,
            pumps | {at.LAG: network.lag, at.RESPONSE: response, at.RATE_LIMIT: network.rate_limit},
        )
        fill(state.goals, {at.FIRST_SETPOINT: episodes.setpoints})
        if episodes.hidden:
            fill(state.hidden, self._hidden_fields(episodes, episodes.hidden))
        state.lanes[block, :, lane], state.counters[block, :, lane] = 0, 0
        state.lanes[block, at.REFRESHED, lane], state.counters[block, at.SEED, lane] = -1, episodes.seeds
        state.events[block, lane] = episodes.events
        if len(self._piped):
            state.pipes[block, :, :, lane] = episodes.pipe_flows()[:, self._piped, None]
        observations, report = self._run(_NO_ACTIONS, 0)
        return observations[0].T, report[0]

    def _hidden_fields(self, episodes: Episodes, hidden: HiddenDraw) -> dict[int, Array]:
        response = -np.expm1(-self._span / np.maximum(hidden.sensor_lag, 1e-30))
        return {
            at.CURVE: hidden.curve,
            at.WAIT: hidden.delay / self._dt,
            at.SENSED: episodes.levels,
            at.LAST_LEVEL: episodes.levels,
            at.SENSOR_RESPONSE: response,
            at.SENSOR_TRAIL: response * hidden.sensor_lag / self._span,
            at.NOISE_FACTOR: hidden.noise,
        } | dict.fromkeys(range(at.COMMANDS, self.state.hidden.shape[1]), episodes.drives)

    def step(self, actions: Array) -> Outcome:
        """Play one period with `actions[lane, pump]`."""
        observations, report = self._run(actions, 1)
        return observations[0].T, report[0]

    def play(self, actions: Array) -> Array:
        """Play `actions[step, lane, pump]` without looking, and return `report[step, row, lane]`."""
        if actions.shape[1:] != self._action_shape:
            raise InputError(f"actions of shape {actions.shape} do not fit this batch.")
        return self._run(actions, len(actions))[1]

    def outputs(self, slots: int, reports: int) -> Outcome:
        """Room for `observations[slot, entry, lane]` and `report[slot, row, lane]`."""
        return np.empty((slots, self._entries, self.lanes), np.float32), np.empty(
            (reports, self.pump_rows.stop, self.lanes)
        )

    def step_into(self, action: Array, observations: Array, report: Array, slot: int) -> None:
        """The shortest way for one lane, whose `action` is a flat array."""
        flat = action if action.dtype is _SINGLE and action.strides == (4,) else self._narrowed(action)
        if not _KERNEL.call(self._rig, self._state, self._period, flat, observations, report, slot, 0, ALONE, ALONE):
            raise InputError(_NOT_FINITE)
        self._period += 1

    @staticmethod
    def _narrowed(actions: Array) -> Array:
        flat = np.empty(actions.size, _SINGLE)
        _NARROW.call(actions.astype(float, "C").ravel(), flat)
        return flat

    def _run(self, actions: Array, steps: int) -> Outcome:
        flat = actions.ravel() if actions.dtype is _SINGLE else self._narrowed(actions)
        outputs = self.outputs(1, steps or 1)
        if len(flat) != steps * self._action_shape[0] * self._action_shape[1]:
            raise InputError(f"actions of shape {np.shape(actions)} do not fit this batch.")
        arguments = self._state, self._period, flat, *outputs, 0
        if self.crew.members > 1 and _KERNEL.is_ready:
            played = self.crew.run(_KERNEL.call, self._rigs, *arguments)
        else:
            played = _KERNEL.call(self._rig, *arguments, 0, ALONE, ALONE)
        if not played:
            raise InputError(_NOT_FINITE)
        self._period += steps
        return outputs

    def read(self, array: Array, field: int) -> Array:
        """A copy of one field of a `state` array, with the lanes first."""
        values = np.moveaxis(array[:, field], -1, 1)
        return values.reshape(-1, *values.shape[2:])[: self.lanes].copy()

    def metrics(self) -> dict[str, Array]:
        """Each lane's metrics so far."""

        def goal(field: int) -> Array:
            return self.read(self.state.goals, field)

        def lane(field: int) -> Array:
            return self.read(self.state.lanes, field)

        indices = {name: goal(field) for name, field in INDICES.items()}
        changes = goal(at.CHANGES)
        settling = goal(at.SETTLING) + (changes > 0) * (goal(at.UNSETTLED_AT) - goal(at.CHANGED_AT))
        objective = indices[self._index].sum(axis=1) + self._prices.violation * lane(at.VIOLATION)
        return {
            "objective": objective + self._prices.travel * self._reward_scale * lane(at.EFFORT),
            **{name: values.sum(axis=1) for name, values in indices.items()},
            "pump_travel": lane(at.TRAVEL),
            "pump_energy": lane(at.ENERGY),
            "time_saturated": lane(at.SATURATED),
            "spilled_volume": lane(at.SPILLED),
            "violation": lane(at.VIOLATION),
            "overshoot": self.read(self.state.vessels, at.OVERSHOOT).max(axis=1).astype(float),
            "settling_time": settling.sum(axis=1) / np.maximum(changes.sum(axis=1), 1),
            "steady_state_error": goal(at.TAIL_ERROR).mean(axis=1) / np.maximum(lane(at.TAIL_TIME), 1e-300),
            **{
                f"{name}_{tank}": values[:, j]
                for name, values in indices.items()
                for j, tank in enumerate(self._goal_names)
            },
        }
