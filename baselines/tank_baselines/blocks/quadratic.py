"""Batches of quadratic programs: ½·x·H·x + g·x + ½·|the excess of rows·x over their room|², within bounds on x.

From one period to the next, the same constraints mostly stay active. So a compiled loop tries the last active set and a
few corrections of it, which is several times faster than a call to a solver. DAQP takes over where that fails.
"""

import math

import daqp
import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, entry_point

_CORRECTIONS = 30
_TOLERANCE = 1e-10


class Programs:
    """A program of `size` unknowns in each lane, with `rows` soft constraints."""

    def __init__(self, lanes: int, size: int, rows: int = 0) -> None:
        self.bounded, self.pressed = np.zeros((lanes, size), np.int8), np.zeros((lanes, rows), np.int8)
        self.scratch = np.zeros((size + 2, size))

    def solve(
        self, hessians: Array, gradients: Array, bounds: Array, rows: Array | None = None, room: Array | None = None
    ) -> tuple[Array, Array]:
        """The solutions, and where none was found. `bounds` and `room` are `[lane, 2, entry]`, lowest first.

        An array with fewer lanes than `gradients` serves a run of lanes with each of its own.
        """
        lanes, size = gradients.shape
        if rows is None or room is None:
            rows, room = np.zeros((1, 0, size)), np.zeros((1, 2, 0))
        given = [np.ascontiguousarray(part) for part in (hessians, gradients, bounds, rows, room)]
        solutions, failed = np.zeros((lanes, size)), np.zeros(lanes, bool)
        _solve_lanes(tuple(given), self.bounded, self.pressed, self.scratch, solutions, failed)
        for lane in np.flatnonzero(failed):
            H, g, (low, high), C, (below, above) = (part[lane * len(part) // lanes] for part in given)
            if not np.isfinite(H).all() or not np.isfinite(g).all():
                continue
            x = solutions[lane] = _by_daqp(H, g, low, high, C, below, above)
            failed[lane] = not np.isfinite(x).all()
            self.bounded[lane] = 1 * (x >= high - _TOLERANCE) - (x <= low + _TOLERANCE)
            self.pressed[lane] = 1 * (C @ x > above) - (C @ x < below)
        return solutions, failed


def _by_daqp(H: Array, g: Array, low: Array, high: Array, C: Array, below: Array, above: Array) -> Array:
    """With a slack for each row that can be reached at all. NaN if it fails, which DAQP may do with a good status."""
    scale = np.trace(H) / len(g)  # DAQP's tolerances are absolute
    H, g = H / scale, g / scale
    C, below, above = (part / np.sqrt(scale) for part in (C, below, above))
    middle, reach = C @ (high + low) / 2, np.abs(C) @ (high - low) / 2
    near = (middle + reach > above) | (middle - reach < below)
    size, slacks = len(g), int(near.sum())
    whole, constraints = np.eye(size + slacks), np.hstack([C[near], -np.eye(slacks)])
    whole[:size, :size], far = H, np.full(slacks, 1e30)
    upper, lower = (
        np.concatenate(ends).clip(-1e30, 1e30) for ends in ((high, far, above[near]), (low, -far, below[near]))
    )
    x, _, status, _ = daqp.solve(whole, np.append(g, 0 * far), constraints, upper, lower, np.zeros(len(upper), np.intc))
    return x[:size] if status > 0 else np.full(size, np.nan)


@entry_point
def _solve_lanes(
    given: tuple[Array, ...], bounded: Array, pressed: Array, scratch: Array, solutions: Array, failed: Array
) -> None:
    hessians, gradients, bounds, rows, room = given
    lanes = len(gradients)
    for lane in range(lanes):
        H, ends = hessians[lane * len(hessians) // lanes], bounds[lane * len(bounds) // lanes]
        C, spare = rows[lane * len(rows) // lanes], room[lane * len(room) // lanes]
        failed[lane] = True
        for _ in range(_CORRECTIONS):
            x = solutions[lane]
            if not _minimise(H, gradients[lane], ends, C, spare, bounded[lane], pressed[lane], scratch, x):
                break
            if not _correct(H, gradients[lane], ends, C, spare, bounded[lane], pressed[lane], scratch[0], x):
                failed[lane] = False
                break


@compiled
def _minimise(
    H: Array, g: Array, ends: Array, C: Array, room: Array, bounded: Array, pressed: Array, scratch: Array, x: Array
) -> bool:
    """The minimum with these bounds and rows active, by Cholesky's method on the free unknowns."""
    size = len(x)
    L, right, free, count = scratch, scratch[size], scratch[size + 1], 0
    for i in range(size):
        x[i] = ends[(bounded[i] + 1) // 2, i] if bounded[i] else 0.0
        if not bounded[i]:
            free[count], count = i, count + 1
    for a in range(count):
        i = int(free[a])
        right[a] = -g[i] - (_inner(H[i], x, size) if count < size else 0.0)
        for b in range(a + 1):
            L[a, b] = H[i, int(free[b])]
    for row in range(len(C)):
        if pressed[row]:
            gap = room[(pressed[row] + 1) // 2, row] - _inner(C[row], x, size)
            for a in range(count):
                weight = C[row, int(free[a])]
                right[a] += weight * gap
                for b in range(a + 1):
                    L[a, b] += weight * C[row, int(free[b])]
    for a in range(count):
        for b in range(a):
            L[a, b] = (L[a, b] - _inner(L[a], L[b], b)) * L[b, b]
        pivot = L[a, a] - _inner(L[a], L[a], a)
        if not pivot > 0:
            return False
        L[a, a] = 1 / math.sqrt(pivot)  # inverted, since it only ever divides
        right[a] = (right[a] - _inner(L[a], right, a)) * L[a, a]
    finite = True
    for a in range(count - 1, -1, -1):
        x[int(free[a])] = value = right[a] * L[a, a]
        finite &= abs(value) < math.inf
        for b in range(a):
            right[b] -= L[a, b] * value
    return finite


@compiled
def _correct(
    H: Array, g: Array, ends: Array, C: Array, room: Array, bounded: Array, pressed: Array, slope: Array, x: Array
) -> bool:
    """Mend the active set where x is not optimal, and say whether anything changed.

    Bounds that x breaks come first. Only then is one bound let go, since letting go of several at once can cycle.
    """
    size, changed = len(x), False
    for i in range(size):
        if not bounded[i] and not ends[0, i] - _TOLERANCE <= x[i] <= ends[1, i] + _TOLERANCE:
            bounded[i], changed = 1 if x[i] > ends[1, i] else -1, True
    if changed:
        return True
    for i in range(size):
        slope[i] = g[i] + _inner(H[i], x, size) if bounded[i] else 0.0
    for row in range(len(C)):
        value = _inner(C[row], x, size)
        side = 1 if value > room[1, row] else -1 if value < room[0, row] else 0
        changed |= side != pressed[row]
        pressed[row] = side
        for i in range(size if side else 0):
            slope[i] += C[row, i] * (value - room[(side + 1) // 2, row])
    worst = 0
    for i in range(size):
        worst = i if bounded[i] * slope[i] > bounded[worst] * slope[worst] else worst
    if not changed and bounded[worst] * slope[worst] > _TOLERANCE * H[worst, worst]:
        bounded[worst], changed = 0, True
    return changed


@compiled
def _inner(one: Array, other: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total
