"""What happens in an episode, drawn from a seed."""

from tank_gym.scenario.catalog import load_scenario, scenario_names
from tank_gym.scenario.episodes import Episodes, EpisodeSource
from tank_gym.scenario.schema import Scenario

__all__ = ["EpisodeSource", "Episodes", "Scenario", "load_scenario", "scenario_names"]
