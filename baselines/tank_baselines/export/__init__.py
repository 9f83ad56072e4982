"""A tuned linear law as one C file or one MATLAB function, for a real rig."""

from tank_baselines.export.source import LAWS, MARKER, check_target, source_code

__all__ = ["LAWS", "MARKER", "check_target", "source_code"]
