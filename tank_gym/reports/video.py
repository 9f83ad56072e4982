"""An episode as an animated GIF."""

import math
from pathlib import Path

import numpy as np
from PIL import Image

from tank_gym.drawing import Painter, Snapshot
from tank_gym.drawing.canvas import load_pygame
from tank_gym.errors import InputError
from tank_gym.files import PathLike, check_writable, replacing
from tank_gym.playing.trajectory import Trajectory

MAX_FRAMES = 150
_MAX_SIDE = 1600  # pixels
_COLOURS = 255  # a GIF has 256, and one marks the pixels that did not change
_NEARLY_FULL = 248  # a value of red, green or blue from which the palette takes the full 255
_FRAME_MS = 80
_LAST_FRAME_MS = 1000


def check_video(path: PathLike) -> None:
    """Refuse a video that cannot be made, before an episode is spent on it."""
    check_writable(path)
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path}: is not a GIF. End the name in .gif, or use Gymnasium's RecordVideo for an MP4.")
    load_pygame()


def save_video(trajectory: Trajectory, path: PathLike, title: str | None = None) -> None:
    """Write evenly spaced moments, from the start to the end."""
    check_video(path)
    painter = Painter(trajectory.plant, title, _MAX_SIDE)
    steps = len(trajectory.time) - 1
    stride = math.ceil(steps / (MAX_FRAMES - 1))
    rows = [*range(0, steps, stride), steps]

    def picture(row: int) -> Image.Image:
        time = float(trajectory.time[row])
        snapshot = Snapshot(time, trajectory.levels[row], trajectory.setpoints[row], trajectory.pumps[row])
        return Image.fromarray(painter.frame(snapshot))

    # One palette and no dithering keep still parts identical, so that each frame stores only what moved.
    sample = Image.fromarray(np.concatenate([picture(row) for row in (0, steps // 2, steps)]))
    palette = sample.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    # Pillow matches colours coarsely, and would otherwise pick an off-white for the background.
    palette.putpalette([255 if value >= _NEARLY_FULL else value for value in palette.getpalette() or []])
    frames = (picture(row).quantize(palette=palette, dither=Image.Dither.NONE) for row in rows)
    durations = [_FRAME_MS] * (len(rows) - 1) + [_LAST_FRAME_MS]
    with replacing(path) as draft:
        first_frame = next(frames)
        first_frame.save(draft, "GIF", save_all=True, append_images=frames, duration=durations, loop=0, optimize=True)
