"""A batch of plants in motion."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import FixedTypes
from tank_gym.compiling.threads import ALONE, ThreadTeam
from tank_gym.errors import InputError, check_count
from tank_gym.plant import Network, Plant
from tank_gym.scenario import Episodes, Scenario
from tank_gym.simulation import constants, layout, loading, running
from tank_gym.simulation.structure import Structure, width_for

MAX_LANES = 1_048_576
MAX_BYTES = 4e9
INDICES = ("itae", "iae", "ise")
# A set-point rate of 1 in an observation crosses its tank in this many of the plant's default periods.
RATE_PERIODS = 100

Outcome = tuple[Array, Array]

_NO_ACTIONS = np.zeros(0, np.float32)
_SINGLE = np.dtype(np.float32)
_KERNEL, _NARROW = FixedTypes(running.run), FixedTypes(running.narrow)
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
        scenario: Scenario | None = None,
        duration: float = math.inf,
        noise: float = 0.0,
        index: str = "iae",
        reward_scale: float = 1.0,
        effort_weight: float = 0.0,
        preview_times: Sequence[float] = (),
        team: ThreadTeam | None = None,
    ) -> None:
        scenario = scenario or Scenario()
        self._prices, self._reward_scale, self._goal_names = scenario.prices, reward_scale, plant.controlled_names
        self.lanes = lanes = check_count("num_envs", lanes, 1, MAX_LANES)
        tanks, pumps, goals = network.tanks, network.pumps, len(plant.controlled)
        self.level_rows = slice(layout.REPORT_LEVELS, layout.REPORT_LEVELS + tanks)
        self.setpoint_rows = slice(self.level_rows.stop, self.level_rows.stop + goals)
        self.pump_rows = slice(self.setpoint_rows.stop, self.setpoint_rows.stop + pumps)
        self._entries = len(plant.measured) + (3 + len(preview_times)) * goals + pumps
        self._action_shape = (lanes, pumps)
        blocks = -(-lanes // width_for(lanes))
        self._row_lanes = blocks * width_for(lanes)
        self._constants = constants.pack(
            plant,
            network,
            scenario,
            dt,
            noise,
            lanes=lanes,
            blocks=blocks,
            entries=self._entries,
            duration=float(min(duration, 1e300)),
            per_reward_scale=1 / reward_scale,
            effort_weight=float(effort_weight + self._prices.travel),
            violation_price=float(self._prices.violation),
            preview_points=len(preview_times),
            preview_spacing=float(min(preview_times, default=0)),
            rate_scale=float(RATE_PERIODS * plant.spec.dt),
        )
        self._structure = Structure.of(plant, network, scenario, index, self._constants)
        self._memory = self._allocate(blocks)
        self._period = 0
        self._attach()
        loading.make_inert(self._fields)
        self.team = team or ThreadTeam()

    def __getstate__(self) -> dict[str, Any]:
        """Without the views, whose copies would no longer follow the state, and the addresses in this process."""
        return {name: value for name, value in vars(self).items() if name not in ("_fields", "_target")}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """The kernel writes to the state without asking, and joblib and Ray hand arrays over as read-only memory."""
        vars(self).update(attributes)
        self._memory = [layout.aligned(*part.shape) for part in attributes["_memory"]]
        for own, given in zip(self._memory, attributes["_memory"], strict=True):
            own[:] = given
        self._attach()

    def _allocate(self, blocks: int) -> list[Array]:
        """The `State` as plain bytes."""
        pairs = zip(layout.dtypes(self._structure), layout.item_counts(self._constants), strict=True)
        sizes = [dtype.itemsize * int(count) for dtype, count in pairs]
        if (needed := blocks * sum(sizes)) > MAX_BYTES:
            raise InputError(
                f"{self.lanes:,} lanes of this plant need {needed / 1e9:.0f} GB, and the limit is "
                f"{MAX_BYTES / 1e9:g} GB. Use fewer lanes, shorter delays or a longer dt."
            )
        return [layout.aligned(blocks, size) for size in sizes]

    def _attach(self) -> None:
        parts = zip(self._memory, layout.dtypes(self._structure), layout.item_counts(self._constants), strict=True)
        state = layout.State(*(np.ndarray((len(raw), int(count)), dtype, raw) for raw, dtype, count in parts))
        self._fields, self._target = (
            loading.Fields.of(state),
            running.target_of(self._structure, self._constants, self._memory),
        )

    def load(self, episodes: Episodes, lanes: Array | None = None) -> Outcome:
        """Start episodes in these lanes, or in all. The others stay as they are."""
        loading.load(
            self._structure, self._constants, self._fields, episodes, np.arange(self.lanes) if lanes is None else lanes
        )
        observations, report = self._run(_NO_ACTIONS, 0)
        return observations[0].T, report[0]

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
        observations = np.empty((slots, self._entries, self._row_lanes), np.float32)
        return observations, np.empty((reports, self.pump_rows.stop, self._row_lanes))

    def step_into(self, action: Array, observations: Array, report: Array, slot: int) -> None:
        """The shortest way for one lane, whose `action` is a flat array."""
        flat = action if action.dtype is _SINGLE and action.strides == (4,) else self._narrowed(action)
        if not _KERNEL.call(self._target, self._period, 1, flat, observations, report, slot, 0, ALONE, ALONE):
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
        arguments = self._target, self._period, steps, flat, *outputs, 0
        if _KERNEL.is_ready:  # or else each member would compile it
            played = self.team.run(_KERNEL.call, *arguments)
        else:
            played = _KERNEL.call(*arguments, 0, ALONE, ALONE)
        if not played:
            raise InputError(_NOT_FINITE)
        self._period += steps
        if self._row_lanes == self.lanes:
            return outputs
        return outputs[0][..., : self.lanes], outputs[1][..., : self.lanes]

    def metrics(self) -> dict[str, Array]:
        """Each lane's metrics so far."""

        def read(name: str) -> Array:
            values = self._fields.own.get(name)
            if values is None:
                return np.zeros(self.lanes)
            return values.astype(float, "C").reshape(-1, *values.shape[2:])[: self.lanes]

        indices, changes = {name: read(name) for name in INDICES}, read("change_count")
        settling = read("settling") + (changes > 0) * (read("unsettled_at") - read("changed_at"))
        objective = indices[self._structure.reward].sum(axis=1) + self._prices.violation * read("violation")
        return {
            "objective": objective + self._prices.travel * self._reward_scale * read("effort"),
            **{name: values.sum(axis=1) for name, values in indices.items()},
            "pump_travel": read("travel"),
            "pump_energy": read("energy"),
            "time_saturated": read("saturated"),
            "spilled_volume": read("spilled"),
            "violation": read("violation"),
            "overshoot": read("overshoot").max(axis=1),
            "settling_time": settling.sum(axis=1) / np.maximum(changes.sum(axis=1), 1),
            "steady_state_error": read("tail_error").mean(axis=1) / np.maximum(read("tail_time"), 1e-300),
            **{
                f"{name}_{tank}": values[:, j]
                for name, values in indices.items()
                for j, tank in enumerate(self._goal_names)
            },
        }
