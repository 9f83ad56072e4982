"""The render modes that both environments share."""

from tank_gym.errors import InputError, unknown

RENDER_MODES = ["human", "rgb_array"]


def check_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(unknown("render_mode", mode, RENDER_MODES))
    return mode
