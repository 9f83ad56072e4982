"""The scenario file. Each quantity is a number, or a range `[low, high]` that every episode draws from."""

import itertools
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainSerializer, field_validator, model_validator

from tank_gym.errors import unknown
from tank_gym.formats import Document, Duration, NonNegative, Period, Table

MAX_EVENTS = 256

# For each kind of disturbance: the parts that it can strike, and the limits of its size.
KINDS = {
    "pump_loss": ("pump", -10.0, 1.0),
    "pump_flow_loss": ("pump", -1e9, 1e9),
    "leak": ("tank", 0.0, 1e9),
    "inflow": ("tank", -1e9, 1e9),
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


class Setpoint(Table):
    time: NonNegativeRange
    levels: dict[str, NonNegativeRange] | None = None
    ramp: NonNegativeRange = (0.0, 0.0)


class Disturbance(Table):
    kind: str
    target: tuple[str, ...] = Field(min_length=1)
    time: NonNegativeRange
    size: Range
    duration: NonNegativeRange | None = None
    ramp: NonNegativeRange = (0.0, 0.0)
    keep_reachable: bool = True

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
        return self
