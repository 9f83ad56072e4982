"""Keeping pipes that share a port, a gutter or a channel apart, in an order with few crossings."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from tank_gym.drawing.routes import Horizontal, Route, Vertical

Item = TypeVar("Item")


def order_verticals(routes: Sequence[Route], place: float) -> dict[Vertical, int]:
    """Number the verticals of one column or gutter from the left, each towards the side that it connects to."""
    sort_keys: dict[Vertical, tuple[int, int, float]] = {}
    for route in routes:
        for vertical in route.verticals:
            if vertical.place == place:
                offset = sum(other.place - place for other in route.verticals)  # positive towards the right
                side = int(np.sign(offset))
                # Of two pipes that turn the same way, the one that goes further stays on the inside.
                sort_keys[vertical] = (vertical.edge, side, -offset)

    def share_a_channel(one: Vertical, other: Vertical) -> bool:
        return one.first <= other.last and other.first <= one.last

    return _stack(sorted(sort_keys, key=lambda vertical: sort_keys[vertical]), share_a_channel)


def order_horizontals(horizontals: Sequence[Horizontal]) -> dict[Horizontal, int]:
    """Number the horizontals of one channel from the top. Their verticals must have their x."""
    spans = {}
    for horizontal in horizontals:
        ends = [vertical.x for vertical in horizontal.above + horizontal.below]
        spans[horizontal] = min(ends), max(ends)

    def count_within(verticals: list[Vertical], horizontal: Horizontal) -> int:
        left, right = spans[horizontal]
        return sum(left < vertical.x < right for vertical in verticals)

    def crossings(upper: Horizontal, lower: Horizontal) -> int:
        return count_within(upper.below, lower) + count_within(lower.above, upper)

    def overlap(one: Horizontal, other: Horizontal) -> bool:
        left, right = spans[one]
        other_left, other_right = spans[other]
        return left <= other_right and other_left <= right

    # Each is inserted where it causes the fewest crossings with those that are already placed.
    order: list[Horizontal] = []
    for horizontal in horizontals:
        costs = [0]
        for other in order:
            costs.append(costs[-1] + crossings(other, horizontal) - crossings(horizontal, other))
        order.insert(costs.index(min(costs)), horizontal)
    # Stacked from below, so that a branch stays near its tank.
    heights = _stack(order[::-1], overlap)
    return {horizontal: max(heights.values()) - height for horizontal, height in heights.items()}


def _stack(items: Sequence[Item], overlap: Callable[[Item, Item], bool]) -> dict[Item, int]:
    """Give each item the first position beyond all earlier items that it overlaps."""
    positions: dict[Item, int] = {}
    for item in items:
        in_the_way = [position for other, position in positions.items() if overlap(item, other)]
        positions[item] = max(in_the_way, default=-1) + 1
    return positions
