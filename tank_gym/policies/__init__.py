"""What a policy is, and finding, building and adapting one."""

from tank_gym.policies.adapters import Controller, Model, Predictor, is_same_space
from tank_gym.policies.blocks.kalman import kalman_gain, per_lane, times
from tank_gym.policies.blocks.pade import Pade
from tank_gym.policies.declared_gains import Gain
from tank_gym.policies.env_like import MERE_OBSERVERS, EnvLike, as_setup, as_task, is_mere_observer
from tank_gym.policies.factory import PolicyLike, make_policy, obstacle
from tank_gym.policies.foreign.protocol import task_entries
from tank_gym.policies.gains import Gains, GainsFile, read_gains
from tank_gym.policies.policy import Policy, aid_gains
from tank_gym.policies.preparation import Effort, note_of
from tank_gym.policies.registry import AGENT_FILE, RUN_FILE, find, registered, registered_name, run_folders
from tank_gym.policies.samples import SampleHold

__all__ = [
    "AGENT_FILE",
    "MERE_OBSERVERS",
    "RUN_FILE",
    "Controller",
    "Effort",
    "EnvLike",
    "Gain",
    "Gains",
    "GainsFile",
    "Model",
    "Pade",
    "Policy",
    "PolicyLike",
    "Predictor",
    "SampleHold",
    "aid_gains",
    "as_setup",
    "as_task",
    "find",
    "is_mere_observer",
    "is_same_space",
    "kalman_gain",
    "make_policy",
    "note_of",
    "obstacle",
    "per_lane",
    "read_gains",
    "registered",
    "registered_name",
    "run_folders",
    "task_entries",
    "times",
]
