"""The Gymnasium environments. They check input and keep track of episodes, and `simulation` does the physics."""

from tank_gym.environments.keywords import INTERRUPTED, changed_setup
from tank_gym.environments.setup import KEYWORDS, Setup, as_actions
from tank_gym.environments.single import TankEnv
from tank_gym.environments.task import Reading, Task
from tank_gym.environments.vector import TankVectorEnv

__all__ = [
    "INTERRUPTED",
    "KEYWORDS",
    "Reading",
    "Setup",
    "TankEnv",
    "TankVectorEnv",
    "Task",
    "as_actions",
    "changed_setup",
]
