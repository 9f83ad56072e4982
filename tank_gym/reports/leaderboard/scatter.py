"""IAE against pump travel, with a name beside each point."""

from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.reports.escaping import one_line
from tank_gym.reports.leaderboard.axes import Axis
from tank_gym.results.standings import Standing

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 404, 22, 402
_ZERO_STRIP = 36  # a log axis has no zero, so policies that never move a pump stand apart from it
_LETTER, _LINE, _LONGEST = 6.6, 13, 24
# The sides come first, so that they win a tie.
_TURNS = np.radians([0, 180, 90, 270, 45, 135, 225, 315, 20, 160, 200, 340, 70, 110, 250, 290])
_REACHES = (12, 19, 28, 40, 56, 76, 100, 130)


class Point(NamedTuple):
    row: Standing
    x: float
    y: float
    label: str
    label_at: tuple[float, float]  # its centre
    leader_to: tuple[float, float]


class Scatter(NamedTuple):
    x: Axis
    y: Axis
    left: float
    zero: float | None  # where no travel is drawn
    points: list[Point]


def scatter(rows: list[Standing]) -> Scatter:
    """The user's own points come first, and so get the best places for their names."""
    rows = sorted(rows, key=lambda row: row.score.reference)
    travel = np.array([row.pump_travel for row in rows])
    iae, moving = [row.iae.value for row in rows], travel > 0
    zero = None if moving.all() else _LEFT + _ZERO_STRIP / 3
    x = Axis.logarithmic(travel[moving].tolist(), _LEFT + _ZERO_STRIP * bool(zero), _RIGHT)
    y = Axis.logarithmic(iae, _BOTTOM, _TOP)
    spots = np.column_stack([np.where(moving, x(travel), zero or 0), y(iae)])
    taken = np.hstack([spots - 5, spots + 5])
    points = []
    for row, spot in zip(rows, spots, strict=True):
        name = one_line(row.score.policy)
        label = name if len(name) <= _LONGEST else f"…{name[1 - _LONGEST :]}"  # paths differ at their ends
        box = _free_box(spot, _LETTER * len(label) + 4, taken)
        nearest = np.clip(spot, box[:2], box[2:])
        # Later names keep off this one and off its leader.
        trail = np.linspace(spot, nearest, 8)
        taken = np.vstack([taken, box, np.hstack([trail - 1.5, trail + 1.5])])
        points.append(Point(row, *_pair(spot), label, _pair((box[:2] + box[2:]) / 2), _pair(nearest)))
    return Scatter(x, y, _LEFT, zero, points)


def _free_box(spot: Array, width: float, taken: Array) -> Array:
    """The nearby box for a name that covers least. A box is its left, top, right and bottom."""
    half = np.array([width, _LINE]) / 2
    ways = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
    centres = np.vstack([spot + reach * ways + half * np.sign(ways.round(6)) for reach in _REACHES])
    centres = np.clip(centres, half + np.array([_LEFT, _TOP]), np.array([_RIGHT, _BOTTOM]) - half)
    boxes = np.hstack([centres - half, centres + half])
    shared = np.minimum(boxes[:, None, 2:], taken[:, 2:]) - np.maximum(boxes[:, None, :2], taken[:, :2])
    covered = shared.clip(0).prod(axis=2).sum(axis=1)
    leaders = np.clip(spot, boxes[:, :2], boxes[:, 2:]) - spot
    lengths = np.hypot(*leaders.T).round()
    along = spot + np.linspace(0.3, 1, 8)[:, None, None, None] * leaders[:, None]
    others = taken[((spot < taken[:, :2]) | (spot > taken[:, 2:])).any(axis=1)]  # every leader starts inside the rest
    crossed = ((along > others[:, :2]) & (along < others[:, 2:])).all(axis=3).any(axis=2).mean(axis=0)
    return boxes[np.argmin(10 * covered + lengths * (1 + 4 * crossed))]


def _pair(spot: Array) -> tuple[float, float]:
    return round(float(spot[0]), 1), round(float(spot[1]), 1)
