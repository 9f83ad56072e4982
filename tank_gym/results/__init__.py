"""Scores, their statistics and their files."""

from tank_gym.results.board import Board, Conditions, Score
from tank_gym.results.references import reference_file
from tank_gym.results.results import Results, installed_versions

__all__ = ["Board", "Conditions", "Results", "Score", "installed_versions", "reference_file"]
