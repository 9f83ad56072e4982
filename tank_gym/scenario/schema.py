"""The scenario file. Each quantity is a number, or a range `[low, high]` that every episode draws from."""

import itertools
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, field_validator, model_validator

from tank_gym.arrays import Array
from tank_gym.errors import InputError, unknown
from tank_gym.formats import Document, Duration, NonNegative, Period, Table
from tank_gym.plant import Plant

MAX_EVENTS = 256
MAX_CURVE = 0.9  # at 1 a pump's flow would stop rising with its setting

# For each kind of disturbance: the parts that it can strike, and the limits of its size.
KINDS = {
    "pump_loss": ("pump", -10.0, 1.0),
    "pump_flow_loss": ("pump", -1e9, 1e9),
    "leak": ("tank", 0.0, 1e9),
    "inflow": ("tank", -1e9, 1e9),
    "random_inflow": ("tank", 0.0, 1e9),
    "pour": ("tank", -1e9, 1e9),
    "valve": ("orifice or coupling", -1.0, 1.0),
    "sensor_bias": ("tank with a sensor", -1e9, 1e9),
}


def _as_range(value: Any) -> tuple[float, float]:
    ends = value if isinstance(value, list | tuple) else (value, value)
    if len(ends) != 2 or not all(isinstance(x, int | float) and not isinstance(x, bool) for x in ends):
        raise ValueError(f"must be a number or a range [low, high], but it is {value!r:.60}.")
    if not -1e9 <= ends[0] <= ends[1] <= 1e9:
        raise ValueError(f"is {value!r:.60}. Use finite numbers, with the lower end first.")
    return float(ends[0]), float(ends[1])


def _as_non_negative_range(value: Any) -> tuple[float, float]:
    low, high = _as_range(value)
    if low < 0:
        raise ValueError(f"must not be negative, but it is {value!r}.")
    return low, high


_WRITTEN = PlainSerializer(lambda ends: ends[0] if ends[0] == ends[1] else list(ends))
Range = Annotated[tuple[float, float], BeforeValidator(_as_range), _WRITTEN]
NonNegativeRange = Annotated[tuple[float, float], BeforeValidator(_as_non_negative_range), _WRITTEN]


class Start(Table):
    levels: dict[str, NonNegativeRange] | None = None
    pumps: dict[str, Range] | None = None
    equilibrium: dict[str, NonNegativeRange] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.equilibrium is not None and (self.levels is not None or self.pumps is not None):
            raise ValueError("equilibrium sets the levels and the pumps. Remove it, or remove those.")
        return self


class Mismatch(Table):
    outlets: NonNegativeRange = (1.0, 1.0)
    pump_gains: NonNegativeRange = (1.0, 1.0)
    tank_areas: NonNegativeRange = (1.0, 1.0)


class Hidden(Table):
    """Dynamics that each pump and sensor draws for itself, and that no policy is told of."""

    pump_lag: NonNegativeRange = (0.0, 0.0)
    pump_delay: NonNegativeRange = (0.0, 0.0)
    pump_curve: Range = (0.0, 0.0)
    sensor_lag: NonNegativeRange = (0.0, 0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(map(abs, self.pump_curve)) > MAX_CURVE:
            raise ValueError(f"pump_curve: is out of range. Keep it from {-MAX_CURVE} to {MAX_CURVE}.")
        return self


class Prices(Table):
    travel: float = 0.0
    violation: float = 0.0

    @field_validator("travel", "violation", mode="before")
    @classmethod
    def _no_reward(cls, price: Any) -> float:
        if isinstance(price, bool) or not isinstance(price, int | float) or not 0 <= price <= 1e9:
            raise ValueError(f"is {price!r:.60}. Give a number of 0 or more, since a negative price would be a reward.")
        return float(price)


class Setpoint(Table):
    time: NonNegativeRange
    levels: dict[str, NonNegativeRange] | None = None
    ramp: NonNegativeRange = (0.0, 0.0)
    share: NonNegativeRange = (1.0, 1.0)
    waves: Annotated[int, Field(strict=True, ge=0, le=10_000)] = 0
    clearance: NonNegativeRange | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.share[1] > 1:
            raise ValueError("share: is above 1, which would pass the new levels. Keep it from 0 to 1.")
        if self.waves and not self.ramp[0]:
            raise ValueError("waves: they take the time of the ramp, which is 0. Give a ramp.")
        if self.clearance and (self.levels is not None or self.clearance[0] == self.clearance[1]):
            raise ValueError("clearance: chooses among random levels. Give it a range, and leave out levels.")
        return self


class Disturbance(Table):
    kind: str
    target: tuple[str, ...] = Field(min_length=1)
    time: NonNegativeRange
    size: Range
    duration: NonNegativeRange | None = None
    ramp: NonNegativeRange = (0.0, 0.0)
    keep_reachable: bool = True
    period: NonNegativeRange | None = None

    @field_validator("target", mode="before")
    @classmethod
    def _one_or_more(cls, target: Any) -> Any:
        return (target,) if isinstance(target, str) else target

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind not in KINDS:
            raise ValueError(f"kind: {unknown('kind', self.kind, KINDS)}")
        _, low, high = KINDS[self.kind]
        if self.size[0] < low or self.size[1] > high:
            raise ValueError(f"size: is out of range for a {self.kind}. Keep it from {low:g} to {high:g}.")
        if (self.kind == "random_inflow") != bool(self.period and self.period[0] >= 1e-3):
            raise ValueError("period: a random_inflow needs one, of at least 0.001 s, and no other kind takes one.")
        if self.kind == "random_inflow" and self.ramp[1]:
            raise ValueError("a random_inflow starts from zero by itself. Remove its ramp.")
        if self.kind == "pour" and (self.duration or self.ramp[1]):
            raise ValueError('a pour is instant. Remove its duration and ramp, or use kind = "inflow".')
        return self


class Scenario(Document):
    """Set-points, disturbances and mismatch. Takes the keys of a scenario file as keywords."""

    name: str = "custom"
    dt: Period | None = None
    duration: Duration | None = None
    noise: NonNegative = 1.0
    plant: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    sensors: tuple[str, ...] | None = None
    preview: NonNegative = 0.0
    limits: dict[str, NonNegativeRange] = {}  # noqa: RUF012
    prices: Prices = Field(default_factory=Prices)
    hidden: Hidden = Field(default_factory=Hidden)
    start: Start = Field(default_factory=Start)
    mismatch: Mismatch = Field(default_factory=Mismatch)
    setpoints: tuple[Setpoint, ...] = Field(default=(), max_length=MAX_EVENTS)
    disturbances: tuple[Disturbance, ...] = Field(default=(), max_length=MAX_EVENTS)

    @field_validator("plant")
    @classmethod
    def _dotted(cls, changes: dict[str, Any]) -> dict[str, Any]:
        # TOML reads pumps.u1.max without quotes as nested tables, and with them as one key.
        flat: dict[str, Any] = {}
        for key, value in changes.items():
            if value is None:
                raise ValueError(f"{key} is None, which a file cannot hold. Give a value, or change the plant itself.")
            inner = cls._dotted(value) if isinstance(value, dict) else {"": value}
            flat |= {f"{key}.{rest}".rstrip("."): leaf for rest, leaf in inner.items()}
        return flat

    @model_validator(mode="after")
    def _check(self) -> Self:
        for number, (first, second) in enumerate(itertools.pairwise(self.setpoints), 2):
            if second.time[0] < first.time[1]:
                raise ValueError(f"setpoints[{number}].time: may come before the one above. List them in order.")
        if not self.limits and any(setpoint.clearance for setpoint in self.setpoints):
            raise ValueError("setpoints: a clearance is a distance from the limits, and there are none. Add [limits].")
        return self

    @property
    def has_hidden(self) -> bool:
        return self.hidden != Hidden()

    def applied_to(self, plant: Plant) -> Plant:
        """The nominal plant of this scenario. A built-in plant stays that environment's plant."""
        changed = plant.replace(self.plant) if self.plant else plant
        if self.sensors is not None:
            for name in self.sensors:
                if name not in changed.measured_names:
                    raise InputError(f"sensors: {unknown('tank with a sensor', name, changed.measured_names)}")
            if missing := [name for name in changed.controlled_names if name not in self.sensors]:
                raise InputError(f"sensors: leaves out the controlled {', '.join(missing)}. Add every controlled tank.")
            own = changed.spec.as_data()["sensors"]
            changed = changed.replace({"sensors": {name: own[name] for name in own if name in self.sensors}})
        return plant if changed is plant else Plant(changed.spec, plant.origin)

    def level_limits(self, plant: Plant) -> Array:
        """`[2, tank]`: the lowest and the highest level, which are infinite where there is no limit."""
        low, high = np.transpose([self.limits.get(name, (0, np.inf)) for name in plant.tank_names])
        return np.array([np.where(low > 0, low, -np.inf), high])
