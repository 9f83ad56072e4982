"""The tables of a plant file, and their checks. `docs/plant-format.md` explains each key. Units are cm, s and cm³/s."""

import graphlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from tank_gym.errors import unknown
from tank_gym.formats import Document, Duration, NonNegative, Number, Period, Positive, Share, Table

BASIN = "basin"  # where water goes when it leaves the tanks
MAX_TANKS = 32
MAX_PUMPS = 12
MAX_LINKS = 128
MAX_DELAY = 10_000.0
MAX_CURVATURE = 0.95  # at 1 the signal would stop rising with the level
_MAX_NOISE_COMPONENTS = 8
_SUM_TOLERANCE = 1e-9  # for rounding, when shares must add up to 1

Delay = Annotated[float, Field(strict=True, ge=0, le=MAX_DELAY)]


class Spill(Table):
    """Where the water goes that runs over a tank's rim."""

    to: str
    share: Share = 1.0


class Tank(Table):
    area: Positive
    height: Positive
    spill: Spill | None = None
    range: tuple[NonNegative, NonNegative] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.range and not self.range[0] < self.range[1] <= self.height:
            raise ValueError("range is empty, or passes the height. Write it as [lowest, highest], within the tank.")
        return self


class Opening(Table):
    """A link whose flow depends on the levels at its ends. `links.py` has the physics of each kind."""

    is_two_way: ClassVar[bool]

    if TYPE_CHECKING:  # each subclass declares these fields itself, since that decides their order in a saved file
        area: float
        opening: float

    @property
    def ends(self) -> tuple[str, str]:
        """The names of the tank that a positive flow leaves, and of the tank or the basin that it enters."""
        raise NotImplementedError

    @property
    def travel_time(self) -> float:
        """The transport delay, in s."""
        return 0.0


class Orifice(Opening):
    """A hole in the bottom of a tank. The water falls into a lower tank, or into the basin."""

    is_two_way = False
    source: str = Field(alias="from")
    to: str = BASIN
    area: Positive
    opening: Share = 1.0
    delay: Delay = 0.0

    @property
    def ends(self) -> tuple[str, str]:
        return self.source, self.to

    @property
    def travel_time(self) -> float:
        return self.delay


class Coupling(Opening):
    """A pipe between two tanks. The water flows from the higher level to the lower."""

    is_two_way = True
    between: tuple[str, str]
    area: Positive
    opening: Share = 1.0

    @property
    def ends(self) -> tuple[str, str]:
        return self.between


class Feed(Table):
    """The branch from a pump to one tank."""

    share: Share = 1.0
    delay: Delay = 0.0


class Pump(Table):
    unit: str = "V"
    gain: Positive
    min: Number = 0.0
    max: Number
    operating: Number | None = None
    dead_zone: NonNegative = 0.0
    stall: NonNegative = 0.0
    lag: NonNegative = 0.0
    rate_limit: Positive | None = None
    feeds: dict[str, Feed] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(self.min, self.dead_zone, self.stall) >= self.max:
            raise ValueError(f"max is {self.max:g}. Raise it above min, dead_zone and stall.")
        if self.operating is not None and not self.min <= self.operating <= self.max:
            raise ValueError(f"operating is {self.operating:g}. Put it between min and max.")
        total = sum(feed.share for feed in self.feeds.values())
        if not 0 < total <= 1 + _SUM_TOLERANCE:
            raise ValueError(f"the shares of its feeds add up to {total:g}. Make that above 0 and at most 1.")
        return self


class NoiseComponent(Table):
    """One normal distribution in a mixture."""

    weight: Share = 1.0
    mean: Number = 0.0
    std: NonNegative


class Sensor(Table):
    """A level sensor, whose signal is offset + gain·level·(1 - curvature·(1 - level/height))."""

    unit: str = "cm"
    gain: Number = 1.0
    offset: Number = 0.0
    curvature: Annotated[float, Field(strict=True, ge=-MAX_CURVATURE, le=MAX_CURVATURE)] = 0.0
    range: tuple[Number, Number] | None = None
    resolution: NonNegative = 0.0
    noise: tuple[NoiseComponent, ...] = Field(
        default=(NoiseComponent(std=0.0),), min_length=1, max_length=_MAX_NOISE_COMPONENTS
    )

    @field_validator("noise", mode="before")
    @classmethod
    def _as_mixture(cls, noise: Any) -> Any:
        """A single number is the standard deviation of one normal distribution."""
        return noise if isinstance(noise, list | tuple) else [{"std": noise}]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gain == 0:
            raise ValueError("gain is 0, so the sensor would show nothing. Give its signal per cm.")
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("range is empty. Write it as [lowest, highest].")
        total = sum(component.weight for component in self.noise)
        if abs(total - 1) > _SUM_TOLERANCE:
            raise ValueError(f"the weights of its noise add up to {total:g}. Make them add up to 1.")
        return self


class PlantFile(Document):
    """A whole plant file."""

    name: str = ""
    source: str = ""
    dt: Period = 1.0
    duration: Duration = 1000.0
    controlled: tuple[str, ...] = Field(min_length=1)
    tanks: dict[str, Tank] = Field(min_length=1, max_length=MAX_TANKS)
    orifices: dict[str, Orifice] = Field(default={}, max_length=MAX_LINKS)
    couplings: dict[str, Coupling] = Field(default={}, max_length=MAX_LINKS)
    pumps: dict[str, Pump] = Field(min_length=1, max_length=MAX_PUMPS)
    sensors: dict[str, Sensor]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_names()
        self._check_controlled()
        self._check_drainage()
        return self

    def links(self) -> Iterator[tuple[str, str, Opening]]:
        """The table, the name and the keys of every level-driven link."""
        for table, parts in self:  # a pydantic model yields the name and the value of each field
            if not isinstance(parts, dict):
                continue
            for name, part in parts.items():
                if isinstance(part, Opening):
                    yield table, name, part

    def link_ends(self, two_way: bool) -> list[tuple[str, str]]:
        """The ends of all two-way links, or of all one-way level-driven links."""
        return [part.ends for _, _, part in self.links() if part.is_two_way == two_way]

    def falling_order(self) -> list[str]:
        """The tanks, each before those that it drains or spills into."""
        above: dict[str, list[str]] = {name: [] for name in [*self.tanks, BASIN]}
        for source, target in self.link_ends(two_way=False):
            above[target].append(source)
        for name, tank in self.tanks.items():
            if tank.spill:
                above[tank.spill.to].append(name)
        try:
            return [name for name in graphlib.TopologicalSorter(above).static_order() if name != BASIN]
        except graphlib.CycleError as error:
            raise ValueError(
                f"orifices: water would fall in a circle, {' to '.join(error.args[1])}. "
                "Use a coupling for flow both ways."
            ) from None

    def _tank_references(self) -> Iterator[tuple[str, str]]:
        """Every key that must name a tank, with the name that it gives."""
        for name in self.controlled:
            yield "controlled", name
        for name in self.sensors:
            yield "sensors", name
        for name, tank in self.tanks.items():
            if tank.spill and tank.spill.to != BASIN:
                yield f"tanks.{name}.spill.to", tank.spill.to
        for table, name, part in self.links():
            source, target = part.ends
            if part.is_two_way:
                yield f"{table}.{name}.between", source
                yield f"{table}.{name}.between", target
            else:
                yield f"{table}.{name}.from", source
                if target != BASIN:
                    yield f"{table}.{name}.to", target
        for name, pump in self.pumps.items():
            for target in pump.feeds:
                yield f"pumps.{name}.feeds", target

    def _check_names(self) -> None:
        link_names = [name for _, name, _ in self.links()]
        names = [BASIN, *self.tanks, *link_names, *self.pumps]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"{name!r} names two parts. Give each part its own name, not {BASIN!r}.")
            if "." in name or not name.strip():
                raise ValueError(f"{name!r} is empty or has a dot, so it cannot name a part. Rename it.")
        for key, name in self._tank_references():
            if name not in self.tanks:
                raise ValueError(f"{key}: {unknown('tank', name, self.tanks)}")
        for table, name, part in self.links():
            if part.is_two_way and len(set(part.ends)) < 2:
                raise ValueError(f"{table}.{name}.between: names one tank twice. Name two tanks.")

    def _check_controlled(self) -> None:
        if len(set(self.controlled)) < len(self.controlled):
            raise ValueError("controlled: names a tank twice. Name each once.")
        if len(self.controlled) > len(self.pumps):
            raise ValueError("controlled: names more tanks than there are pumps. Control fewer tanks.")
        for name in self.controlled:
            if name not in self.sensors:
                raise ValueError(f"controlled: {name!r} has no sensor. Add a [sensors.{name}] table.")

    def _check_drainage(self) -> None:
        """Every tank needs an open path to the basin, or it would have no steady state."""
        self.falling_order()  # raises an error if water would fall in a circle
        open_links = [part for _, _, part in self.links() if part.opening]
        paths = [part.ends for part in open_links]
        paths += [part.ends[::-1] for part in open_links if part.is_two_way]
        drained = {BASIN}
        for _ in self.tanks:  # no path has more links than there are tanks
            drained |= {source for source, target in paths if target in drained}
        for name in self.tanks:
            if name not in drained:
                raise ValueError(
                    f"tanks.{name}: its water never reaches the basin. Give it an open orifice: "
                    f'a table such as [orifices.outlet], with from = "{name}" and an area.'
                )
