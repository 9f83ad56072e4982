"""IAE against pump travel, with a name beside each point."""

from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.reports.escaping import one_line
from tank_gym.reports.leaderboard.axes import Axis
from tank_gym.results.standings import Standing

# Lengths are in the units of the SVG. A box is an array of its left, top, right and bottom.
_LEFT = 56
_RIGHT = 404
_TOP = 22
_BOTTOM = 402
_ZERO_STRIP = 36  # a logarithmic axis has no zero, so policies that never move a pump are drawn in a strip beside it
_MARKER_CLEARANCE = 5  # around a point
_LEADER_CLEARANCE = 1.5  # around the line from a point to its label
_LEADER_SAMPLES = 8  # the points of such a line that are tested

_LETTER_WIDTH = 6.6
_LABEL_PADDING = 4
_LABEL_HEIGHT = 13
_LONGEST_LABEL = 24  # characters
# Where a label may stand, seen from its point. The sides come first, so that they win a tie.
_LABEL_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 225, 315, 20, 160, 200, 340, 70, 110, 250, 290])
_LABEL_DISTANCES = (12, 19, 28, 40, 56, 76, 100, 130)
# The cost of a label's place is the length of its leader line, and these two.
_OVERLAP_COST = 10  # for each unit of area that it covers
_CROSSING_COST = 4  # a further factor on the length that crosses something


class Point(NamedTuple):
    row: Standing
    x: float
    y: float
    label: str
    label_at: tuple[float, float]  # its centre
    leader_to: tuple[float, float]  # the end of the line from the point to its label


class Scatter(NamedTuple):
    x: Axis
    y: Axis
    left: float
    zero: float | None  # the position for a travel of 0, if any policy has that
    points: list[Point]


def scatter(rows: list[Standing]) -> Scatter:
    """The user's own points come first, and so get the best places for their labels."""
    rows = sorted(rows, key=lambda row: row.score.reference)
    travel = np.array([row.pump_travel for row in rows])
    iae = [row.iae.value for row in rows]
    moves = travel > 0
    zero = None if moves.all() else _LEFT + _ZERO_STRIP / 3
    x_start = _LEFT if zero is None else _LEFT + _ZERO_STRIP
    x = Axis.logarithmic(travel[moves].tolist(), x_start, _RIGHT)
    y = Axis.logarithmic(iae, _BOTTOM, _TOP)
    positions = np.column_stack([np.where(moves, x(travel), zero or 0), y(iae)])
    occupied = _boxes_around(positions, _MARKER_CLEARANCE)
    points = []
    for row, position in zip(rows, positions, strict=True):
        label = _label(row.score.policy)
        box = _place_label(position, _LETTER_WIDTH * len(label) + _LABEL_PADDING, occupied)
        centre = (box[:2] + box[2:]) / 2
        leader_end = np.clip(position, box[:2], box[2:])
        # Later labels keep off this one and off its leader line.
        leader = np.linspace(position, leader_end, _LEADER_SAMPLES)
        occupied = np.vstack([occupied, box, _boxes_around(leader, _LEADER_CLEARANCE)])
        point_x, point_y = _rounded(position)
        points.append(Point(row, point_x, point_y, label, _rounded(centre), _rounded(leader_end)))
    return Scatter(x, y, _LEFT, zero, points)


def _label(policy: str) -> str:
    """A long name loses its start, because paths differ at their ends."""
    name = one_line(policy)
    if len(name) <= _LONGEST_LABEL:
        return name
    return "…" + name[-(_LONGEST_LABEL - 1) :]


def _boxes_around(centres: Array, half_size: Array | float) -> Array:
    return np.hstack([centres - half_size, centres + half_size])


def _place_label(point: Array, width: float, occupied: Array) -> Array:
    """The box near a point that overlaps least with the occupied boxes, and has a short and clear leader line."""
    boxes = _candidate_boxes(point, width)
    overlaps = np.minimum(boxes[:, None, 2:], occupied[:, 2:]) - np.maximum(boxes[:, None, :2], occupied[:, :2])
    covered_areas = overlaps.clip(0).prod(axis=2).sum(axis=1)
    leaders = np.clip(point, boxes[:, :2], boxes[:, 2:]) - point
    lengths = np.hypot(leaders[:, 0], leaders[:, 1]).round()
    crossing_shares = _crossing_shares(point, leaders, occupied)
    costs = _OVERLAP_COST * covered_areas + lengths * (1 + _CROSSING_COST * crossing_shares)
    return boxes[np.argmin(costs)]


def _candidate_boxes(point: Array, width: float) -> Array:
    """A box at each angle and distance from the point, moved inside the plot if necessary."""
    half_size = np.array([width, _LABEL_HEIGHT]) / 2
    directions = np.column_stack([np.cos(_LABEL_ANGLES), np.sin(_LABEL_ANGLES)])
    # The distance is to the box's nearest side or corner. Rounding makes the sign of cos(90°) zero.
    to_centre = half_size * np.sign(directions.round(6))
    centres = np.vstack([point + distance * directions + to_centre for distance in _LABEL_DISTANCES])
    centres = np.clip(centres, half_size + np.array([_LEFT, _TOP]), np.array([_RIGHT, _BOTTOM]) - half_size)
    return _boxes_around(centres, half_size)


def _crossing_shares(point: Array, leaders: Array, occupied: Array) -> Array:
    """For each leader line from the point, the share of it that lies within occupied boxes."""
    # No leader can avoid a box that contains the point itself, so those do not count.
    is_away_from_point = ((point < occupied[:, :2]) | (point > occupied[:, 2:])).any(axis=1)
    obstacles = occupied[is_away_from_point]
    fractions = np.linspace(0.3, 1, _LEADER_SAMPLES)  # the start of a leader is hidden by the point's marker
    samples = point + fractions[:, None, None, None] * leaders[:, None]  # [sample, leader, 1, coordinate]
    is_between_edges = (samples > obstacles[:, :2]) & (samples < obstacles[:, 2:])
    is_inside = np.all(is_between_edges, axis=3)  # [sample, leader, obstacle]
    return np.mean(np.any(is_inside, axis=2), axis=0)


def _rounded(position: Array) -> tuple[float, float]:
    return round(float(position[0]), 1), round(float(position[1]), 1)
