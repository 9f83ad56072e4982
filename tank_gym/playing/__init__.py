"""One policy on a batch of episodes."""

from tank_gym.playing.rollout import play
from tank_gym.playing.trajectory import Trajectory, replay

__all__ = ["Trajectory", "play", "replay"]
