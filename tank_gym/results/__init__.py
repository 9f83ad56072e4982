"""Scores, their statistics and their files."""

from tank_gym.results.board import Board
from tank_gym.results.conditions import Conditions
from tank_gym.results.references import reference_file
from tank_gym.results.results import Results, installed_versions
from tank_gym.results.score import Score
from tank_gym.results.suite import SUITE

__all__ = ["SUITE", "Board", "Conditions", "Results", "Score", "installed_versions", "reference_file"]
