"""Scores, their statistics and their files."""

from tank_gym.results.board import Board, Score
from tank_gym.results.references import reference_file
from tank_gym.results.results import Results, installed_versions

__all__ = ["Board", "Results", "Score", "installed_versions", "reference_file"]
