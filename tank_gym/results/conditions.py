"""The plant, the scenario and the keywords under which policies were scored."""

import functools
import json
from typing import Any

from tank_gym import ids
from tank_gym.environments import Setup
from tank_gym.formats import Table, parse
from tank_gym.plant import Plant, load_plant
from tank_gym.plant.schema import PlantFile
from tank_gym.results.suite import SUITE
from tank_gym.scenario import Scenario, scenario_names


class Conditions(Table):
    """All that decides the episodes, apart from their seeds."""

    environment: str
    plant: dict[str, Any]
    scenario: dict[str, Any]
    dt: float
    noise: float
    disturbances: float
    mismatch: float
    wide_search: bool = False

    @classmethod
    def of(cls, setup: Setup) -> "Conditions":
        return cls(
            environment=setup.base_plant.origin,
            plant=setup.base_plant.spec.as_brief_data(),
            scenario=setup.scenario.as_brief_data(),
            dt=setup.dt,
            noise=setup.noise,
            disturbances=setup.disturbances,
            mismatch=setup.mismatch,
            wide_search=setup.source.wide_search,
        )

    @property
    def scenario_name(self) -> str:
        return str(self.scenario.get("name", "custom"))

    def setup(self) -> Setup:
        """A new setup that draws the same episodes."""
        return Setup(
            Plant(parse(PlantFile, self.plant, "plant"), self.environment),
            parse(Scenario, self.scenario, "scenario"),
            self.dt,
            noise=self.noise,
            disturbances=self.disturbances,
            mismatch=self.mismatch,
            wide_search=self.wide_search,
        )

    def physics(self) -> str:
        """The conditions as text, without the names, which change no episode.

        Results files hold a hash of this text, so its form must never change.
        """
        plant = {key: value for key, value in self.plant.items() if key not in ("name", "source")}
        scenario = {key: value for key, value in self.scenario.items() if key != "name"}
        parts = [plant, scenario, self.dt, self.noise, self.disturbances, self.mismatch]
        if self.wide_search:
            parts.append("wide search")
        return json.dumps(parts)

    def has_built_in_plant(self) -> bool:
        """Whether the plant is exactly that of the built-in environment whose id it has."""
        return self.plant == load_plant(self.environment).spec.as_brief_data()

    def are_official(self) -> bool:
        """Whether these are exactly the built-in environment and scenario whose names they have."""
        if self.environment not in ids.BUILT_IN:
            return False
        if self.scenario_name not in scenario_names(load_plant(self.environment)):
            return False
        return self.physics() == _official_physics(self.environment, self.scenario_name)

    def are_in_the_suite(self) -> bool:
        """Whether they are one of the report card's tables. Tuned gains ship for those."""
        return self.environment in SUITE.rigs and self.scenario_name in SUITE.scenarios and self.are_official()


@functools.cache
def _official_physics(environment: str, scenario: str) -> str:
    return Conditions.of(Setup(environment, scenario)).physics()
