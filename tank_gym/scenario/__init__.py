"""What happens in an episode, drawn from a seed."""

from tank_gym.scenario.catalog import ScenarioLike, load_scenario, scenario_names
from tank_gym.scenario.episodes import Episodes, EpisodeSource
from tank_gym.scenario.schema import Scenario
from tank_gym.scenario.seeds import VALIDATION, episode_of, scoring_seeds

__all__ = [
    "VALIDATION",
    "EpisodeSource",
    "Episodes",
    "Scenario",
    "ScenarioLike",
    "episode_of",
    "load_scenario",
    "scenario_names",
    "scoring_seeds",
]
