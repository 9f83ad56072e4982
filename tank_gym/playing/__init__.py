"""One policy on a batch of episodes."""

from tank_gym.playing.fairness import play_fairly
from tank_gym.playing.rollout import Rollout, play
from tank_gym.playing.stress import margins
from tank_gym.playing.trajectory import Trajectory, replay

__all__ = ["Rollout", "Trajectory", "margins", "play", "play_fairly", "replay"]
