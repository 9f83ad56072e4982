"""What a policy is, and finding, building and adapting one."""

from tank_gym.policies.adapters import Controller, Model, Predictor, is_same_space
from tank_gym.policies.factory import MERE_OBSERVERS, EnvLike, PolicyLike, as_setup, as_task, make_policy, obstacle
from tank_gym.policies.gains import Budget, Gain, GainsFile, read_gains
from tank_gym.policies.policy import Policy
from tank_gym.policies.registry import AGENT_FILE, RUN_FILE, find, registered, registered_name, run_folders

__all__ = [
    "AGENT_FILE",
    "MERE_OBSERVERS",
    "RUN_FILE",
    "Budget",
    "Controller",
    "EnvLike",
    "Gain",
    "GainsFile",
    "Model",
    "Policy",
    "PolicyLike",
    "Predictor",
    "as_setup",
    "as_task",
    "find",
    "is_same_space",
    "make_policy",
    "obstacle",
    "read_gains",
    "registered",
    "registered_name",
    "run_folders",
]
