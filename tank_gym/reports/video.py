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
_MAX_SIDE = 1600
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
    painter, steps = Painter(trajectory.plant, title, _MAX_SIDE), len(trajectory.time) - 1
    rows = [*range(0, steps, math.ceil(steps / (MAX_FRAMES - 1))), steps]
    signals = trajectory.levels, trajectory.setpoints, trajectory.pumps

    def picture(row: int) -> Image.Image:
        return Image.fromarray(painter.frame(Snapshot(float(trajectory.time[row]), *(part[row] for part in signals))))

    # One palette and no dithering keep still parts identical, so that each frame stores only what moved.
    sample = Image.fromarray(np.concatenate([picture(row) for row in (0, steps // 2, steps)]))
    palette = sample.quantize(255, Image.Quantize.MAXCOVERAGE)
    # Pillow matches colours coarsely, and would otherwise pick an off-white for the paper.
    palette.putpalette([255 if value >= 248 else value for value in palette.getpalette() or []])
    frames = (picture(row).quantize(palette=palette, dither=Image.Dither.NONE) for row in rows)
    durations = [_FRAME_MS] * (len(rows) - 1) + [_LAST_FRAME_MS]
    with replacing(path) as draft:
        next(frames).save(draft, "GIF", save_all=True, append_images=frames, duration=durations, loop=0, optimize=True)
