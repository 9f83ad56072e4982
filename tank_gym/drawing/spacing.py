"""Keeping pipes that share a port, a gutter or a channel apart, in an order with few crossings."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from tank_gym.drawing.routes import Crossbar, Route, Upright

Item = TypeVar("Item")


def order_uprights(routes: Sequence[Route], place: float) -> dict[Upright, int]:
    """Number the uprights of one column or gutter from the left, each towards the side that it connects to."""
    leanings: dict[Upright, tuple[int, int, float]] = {}
    for route in routes:
        for upright in route.uprights:
            if upright.place == place:
                reach = sum(other.place - place for other in route.uprights)
                # Of two pipes that turn the same way, the one that goes further stays on the inside.
                leanings[upright] = (upright.hugs, (reach > 0) - (reach < 0), -reach)
    return _stack(
        sorted(leanings, key=leanings.__getitem__),
        lambda one, other: one.first <= other.last and other.first <= one.last,
    )


def order_crossbars(crossbars: Sequence[Crossbar]) -> dict[Crossbar, int]:
    """Number the crossbars of one channel from the top. Their uprights must have their x."""
    spans = {}
    for crossbar in crossbars:
        ends = [upright.x for upright in crossbar.above + crossbar.below]
        spans[crossbar] = min(ends), max(ends)

    def cuts(uprights: list[Upright], crossbar: Crossbar) -> int:
        left, right = spans[crossbar]
        return sum(left < upright.x < right for upright in uprights)

    def crossings(upper: Crossbar, lower: Crossbar) -> int:
        return cuts(upper.below, lower) + cuts(lower.above, upper)

    order: list[Crossbar] = []
    for crossbar in crossbars:
        costs = [0]
        for other in order:
            costs.append(costs[-1] + crossings(other, crossbar) - crossings(crossbar, other))
        order.insert(costs.index(min(costs)), crossbar)
    # Stacked from below, so that a branch stays near its tank.
    heights = _stack(
        order[::-1], lambda one, other: spans[one][0] <= spans[other][1] and spans[other][0] <= spans[one][1]
    )
    return {crossbar: max(heights.values()) - height for crossbar, height in heights.items()}


def _stack(items: Sequence[Item], overlap: Callable[[Item, Item], bool]) -> dict[Item, int]:
    """Give each item the first position beyond all earlier items that it overlaps."""
    positions: dict[Item, int] = {}
    for item in items:
        positions[item] = max((at + 1 for other, at in positions.items() if overlap(item, other)), default=0)
    return positions
