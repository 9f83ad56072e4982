"""A controller in another language, which plays over lines of text."""

from tank_gym.policies.foreign.controller import TIME_LIMIT, Foreign, is_foreign, program_files

__all__ = ["TIME_LIMIT", "Foreign", "is_foreign", "program_files"]
