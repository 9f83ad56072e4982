"""A controller in another language, which exchanges lines of text with tank-gym."""

from tank_gym.policies.foreign.controller import TIME_LIMIT, ForeignController, is_foreign, program_files

__all__ = ["TIME_LIMIT", "ForeignController", "is_foreign", "program_files"]
