"""The plant that users and policies hold."""

import itertools
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.console import printable
from tank_gym.errors import InputError, unknown
from tank_gym.files import PathLike
from tank_gym.formats import parse, read_toml
from tank_gym.plant.export import to_control
from tank_gym.plant.linear import LinearModel, linearize
from tank_gym.plant.network import Network
from tank_gym.plant.schema import PlantFile
from tank_gym.plant.steady import steady_state

_BUILT_IN = Path(__file__).parent / "builtin"
_CHANGED = " with changes"


class SteadyState(NamedTuple):
    levels: Array
    pumps: Array


class Plant:
    """A network of tanks. Arrays follow the order of the file, and all but `linearize` broadcast over leading axes."""

    def __init__(self, spec: PlantFile, origin: str = "plant") -> None:
        self.spec = spec
        self.origin = origin
        self.name = spec.name or Path(origin).stem
        self.network = Network.of(spec)
        self.tank_names = tuple(spec.tanks)
        self.pump_names = tuple(spec.pumps)
        self.controlled = np.flatnonzero([name in spec.controlled for name in spec.tanks]).astype(np.int64)
        self.measured = np.flatnonzero([name in spec.sensors for name in spec.tanks]).astype(np.int64)
        self.controlled_names = tuple(self.tank_names[i] for i in self.controlled)
        self.measured_names = tuple(self.tank_names[i] for i in self.measured)
        self.heights = self.network.height
        self.pump_min = np.array([pump.min for pump in spec.pumps.values()])
        self.pump_max = np.array([pump.max for pump in spec.pumps.values()])
        # The lowest setting at which each pump delivers water.
        self.pump_onset = np.maximum(self.pump_min, np.maximum(self.network.dead_zone, self.network.stall))

    def __repr__(self) -> str:
        return printable(f"<Plant {self.name}: tanks {', '.join(self.tank_names)}; pumps {', '.join(self.pump_names)}>")

    def rates(self, levels: ArrayLike, pumps: ArrayLike, inflow: Array | float = 0.0) -> Array:
        """The levels' rates in cm/s, with spills and any extra `inflow` (cm³/s). Pumps and pipes act at once."""
        levels, pumps = _vector("levels", levels, self.tank_names), _vector("pumps", pumps, self.pump_names)
        return self.network.level_rates(levels, pumps, inflow)

    def equilibrium(self, pumps: ArrayLike | None = None, *, levels: ArrayLike | None = None) -> SteadyState:
        """The steady state for pump settings, for controlled levels, or else at the operating point.

        Rims and pump limits are ignored, so that the result shows how far out of reach a state is.
        """
        if pumps is not None and levels is not None:
            raise InputError("equilibrium takes pumps or levels, not both.")
        if levels is not None:
            return self.steady_state_at(_vector("levels", levels, self.controlled_names))
        settings = self.operating_pumps if pumps is None else _vector("pumps", pumps, self.pump_names)
        return SteadyState(steady_state(self.network, self.network.pump_flows(settings))[0], settings)

    def steady_state_at(self, levels: Array, inflow: Array | float = 0.0) -> SteadyState:
        """The steady state with these controlled levels, while `inflow` (cm³/s) enters each tank."""
        network, pins = self.network, (self.controlled, levels, self.controlling_pumps)
        steady, flows = steady_state(network, network.pump_flows(self.operating_pumps), inflow, pins)
        return SteadyState(steady, network.pump_settings(flows))

    def linearize(self, pumps: ArrayLike | None = None, *, levels: ArrayLike | None = None) -> LinearModel:
        """The linear model about `equilibrium(pumps, levels=levels)`."""
        return linearize(self.network, self.controlled, *self.equilibrium(pumps, levels=levels))

    @cached_property
    def operating_pumps(self) -> Array:
        """The file's operating settings; where it gives none, those that half fill the fullest tank."""
        given = np.array([pump.operating for pump in self.spec.pumps.values()], float)
        effort = np.geomspace(1e-5, 0.5, 500)[:, None]
        trials = np.where(np.isnan(given), self.pump_onset + effort * (self.pump_max - self.pump_onset), given)
        fullest = np.max(self.equilibrium(trials).levels / self.heights, axis=1)
        return trials[np.argmin(np.abs(fullest - 0.5))]

    @cached_property
    def controlling_pumps(self) -> Array:
        """The pumps that hold the controlled levels. Spare pumps stay at their operating settings."""
        reach = self.linearize().dc_gain() * (self.pump_max - self.pump_min)
        choices = itertools.combinations(range(len(self.pump_names)), len(self.controlled))
        return np.array(max(choices, key=lambda pumps: abs(np.linalg.det(reach[:, pumps]))), np.int64)

    def replace(self, changes: Mapping[str, Any]) -> "Plant":
        """A copy with new values at dotted keys of the file, such as `{"pumps.u1.max": 12}`."""
        content = self.spec.as_data()
        for key, value in changes.items():
            *parents, last = key.split(".")
            table = content
            for parent in parents:
                tables = [name for name, entry in table.items() if isinstance(entry, dict)]
                if parent not in tables:
                    raise InputError(f"{key}: {unknown('table', parent, tables)}")
                table = table[parent]
            table[last] = value
        return Plant(parse(PlantFile, content, self.origin), f"{self.origin.removesuffix(_CHANGED)}{_CHANGED}")

    def to_control(self, pade_order: int = 3) -> Any:
        """A python-control nonlinear system from the pump settings to the true levels. Needs the extra `control`.

        Its states are the levels, then any pump lags, then a Padé approximation of each delay. It has no rate limits.
        """
        return to_control(self.spec, self.network, self.name, pade_order)

    def save(self, path: PathLike) -> None:
        """Write this plant as a TOML file."""
        self.spec.save(path)


PlantLike = PathLike | Plant | Mapping[str, Any]


def load_plant(source: PlantLike) -> Plant:
    """The plant of a built-in environment id, of a TOML file, or of that file's keys."""
    if isinstance(source, Mapping):
        return Plant(parse(PlantFile, source, "plant"))
    if isinstance(source, Plant):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"plant must be an environment id, a path or a Plant, not {source!r}.")
    built_in = {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}
    name = os.fspath(source).removeprefix("tank_gym:")
    if name in built_in:
        return Plant(read_toml(PlantFile, built_in[name]), name)
    if name == ids.CUSTOM:
        raise InputError(f"{ids.CUSTOM} has no plant of its own. Give it a plant file.")
    if not Path(name).suffix and not Path(name).is_file():
        raise InputError(f"{unknown('environment', name, built_in)} Or give the path of a plant file.")
    return Plant(read_toml(PlantFile, name), name)


def _vector(what: str, values: ArrayLike, names: tuple[str, ...]) -> Array:
    array = np.asarray(values, float)
    if array.shape[-1:] != (len(names),):
        raise InputError(f"{what} needs one value for each of {', '.join(names)}, not shape {array.shape}.")
    return array
