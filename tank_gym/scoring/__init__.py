"""Policies run on episodes, and their scores."""

from tank_gym.scoring.board import Score
from tank_gym.scoring.building import make_policy
from tank_gym.scoring.evaluation import evaluate
from tank_gym.scoring.gains import Gain
from tank_gym.scoring.policy import Policy
from tank_gym.scoring.results import Results

__all__ = ["Gain", "Policy", "Results", "Score", "evaluate", "make_policy"]
