"""What a policy is, and finding, building and adapting one."""

from tank_gym.policies.adapters import Predictor
from tank_gym.policies.factory import as_task, make_policy, obstacle
from tank_gym.policies.gains import Gain, read_gains
from tank_gym.policies.policy import Policy
from tank_gym.policies.registry import find, registered, registered_name

__all__ = [
    "Gain",
    "Policy",
    "Predictor",
    "as_task",
    "find",
    "make_policy",
    "obstacle",
    "read_gains",
    "registered",
    "registered_name",
]
