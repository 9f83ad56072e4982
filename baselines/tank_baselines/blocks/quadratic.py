"""Batches of quadratic programs with bounds on the unknowns, and soft constraints.

Each lane minimises ½·x·H·x + g·x + ½·|v|² with x within `bounds`. v is how far each row of C·x lies outside its
`row_bounds`.

From one period to the next, the same constraints mostly stay active. So a compiled loop tries the last active set and a
few corrections of it, which is several times faster than a call to a solver. DAQP takes over where that fails.

An active set is two arrays: `active_bounds` has an entry for each unknown, and `active_rows` one for each row of C.
An entry is -1 at the lower bound, +1 at the upper bound, and 0 between them.
"""

import math

import daqp
import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, entry_point

_MAX_CORRECTIONS = 30
_TOLERANCE = 1e-10
_DAQP_INFINITY = 1e30


class QuadraticSolver:
    """Solves a program of `size` unknowns and `rows` soft constraints in each lane, and remembers its active set."""

    def __init__(self, lanes: int, size: int, rows: int = 0) -> None:
        self.active_bounds = np.zeros((lanes, size), np.int8)
        self.active_rows = np.zeros((lanes, rows), np.int8)
        self.workspace = np.zeros((size + 2, size))  # a matrix and two vectors, since compiled code cannot allocate

    def solve(
        self,
        hessians: Array,
        gradients: Array,
        bounds: Array,
        rows: Array | None = None,
        row_bounds: Array | None = None,
    ) -> tuple[Array, Array]:
        """The solutions `[lane, unknown]`, and for each lane whether none was found.

        The arguments are H, g, the bounds, C and its bounds, each with the lanes as its first axis. Both kinds of
        bounds are `[lane, 2, entry]`, with the lower one first. An argument may have fewer lanes than `gradients`.
        Each of them then serves an equal number of consecutive lanes.
        """
        lanes, size = gradients.shape
        if rows is None or row_bounds is None:
            rows = np.zeros((1, 0, size))
            row_bounds = np.zeros((1, 2, 0))
        programs = tuple(np.ascontiguousarray(part) for part in (hessians, gradients, bounds, rows, row_bounds))
        solutions = np.zeros((lanes, size))
        failed = np.zeros(lanes, bool)
        _solve_lanes(programs, self.active_bounds, self.active_rows, self.workspace, solutions, failed)

        for lane in np.flatnonzero(failed).tolist():
            H, g, lane_bounds, C, lane_row_bounds = (part[lane * len(part) // lanes] for part in programs)
            if not np.isfinite(H).all() or not np.isfinite(g).all():
                continue
            x = _solve_by_daqp(H, g, lane_bounds, C, lane_row_bounds)
            solutions[lane] = x
            failed[lane] = not np.isfinite(x).all()
            self._remember_active_set(lane, x, lane_bounds, C, lane_row_bounds)
        return solutions, failed

    def _remember_active_set(self, lane: int, x: Array, bounds: Array, C: Array, row_bounds: Array) -> None:
        low, high = bounds
        row_low, row_high = row_bounds
        self.active_bounds[lane] = (x >= high - _TOLERANCE).astype(int) - (x <= low + _TOLERANCE).astype(int)
        self.active_rows[lane] = (C @ x > row_high).astype(int) - (C @ x < row_low).astype(int)


def _solve_by_daqp(H: Array, g: Array, bounds: Array, C: Array, row_bounds: Array) -> Array:
    """One lane's solution. It is NaN if DAQP fails, and DAQP may also give NaN while it reports success."""
    size = len(g)
    scale = np.trace(H) / size  # DAQP's tolerances are absolute
    H = H / scale
    g = g / scale
    C = C / np.sqrt(scale)
    low, high = bounds
    row_low, row_high = row_bounds / np.sqrt(scale)

    # Only a row that some x within the bounds can violate needs a slack variable.
    centre = C @ (high + low) / 2
    radius = np.abs(C) @ (high - low) / 2
    can_violate = (centre + radius > row_high) | (centre - radius < row_low)
    slacks = int(can_violate.sum())

    # The unknowns are x and then the slacks. DAQP takes their bounds first, and then those of the constraints.
    hessian = np.eye(size + slacks)
    hessian[:size, :size] = H
    gradient = np.append(g, np.zeros(slacks))
    constraints = np.hstack([C[can_violate], -np.eye(slacks)])
    unbounded = np.full(slacks, _DAQP_INFINITY)
    upper = np.concatenate([high, unbounded, row_high[can_violate]]).clip(-_DAQP_INFINITY, _DAQP_INFINITY)
    lower = np.concatenate([low, -unbounded, row_low[can_violate]]).clip(-_DAQP_INFINITY, _DAQP_INFINITY)
    all_inequalities = np.zeros(len(upper), np.intc)
    x, _, status, _ = daqp.solve(hessian, gradient, constraints, upper, lower, all_inequalities)
    return x[:size] if status > 0 else np.full(size, np.nan)


# The compiled functions stay in one file, since Numba's cache notices changes only in the file of the entry point.
@entry_point
def _solve_lanes(
    programs: tuple[Array, ...],
    active_bounds: Array,
    active_rows: Array,
    workspace: Array,
    solutions: Array,
    failed: Array,
) -> None:
    """The active-set method, in each lane from its last active set. Fills `solutions` and `failed`."""
    hessians, gradients, all_bounds, all_rows, all_row_bounds = programs
    lanes = len(gradients)
    for lane in range(lanes):
        H = hessians[lane * len(hessians) // lanes]
        g = gradients[lane]
        bounds = all_bounds[lane * len(all_bounds) // lanes]
        C = all_rows[lane * len(all_rows) // lanes]
        row_bounds = all_row_bounds[lane * len(all_row_bounds) // lanes]
        x = solutions[lane]
        failed[lane] = True
        for _ in range(_MAX_CORRECTIONS):
            if not _minimise(H, g, bounds, C, row_bounds, active_bounds[lane], active_rows[lane], workspace, x):
                break
            if _activate_violated_bounds(bounds, active_bounds[lane], x):
                continue
            if not _correct_active_set(H, g, C, row_bounds, active_bounds[lane], active_rows[lane], workspace[0], x):
                failed[lane] = False
                break


@compiled
def _minimise(
    H: Array,
    g: Array,
    bounds: Array,
    C: Array,
    row_bounds: Array,
    active_bounds: Array,
    active_rows: Array,
    workspace: Array,
    x: Array,
) -> bool:
    """Set x to the minimum with this active set, and say whether there is one."""
    size = len(x)
    matrix = workspace[:size]
    right_side = workspace[size]
    free = workspace[size + 1]  # the numbers of the unknowns that are at no bound, stored as floats

    free_count = 0
    for i in range(size):
        if active_bounds[i]:
            x[i] = _bound_at(bounds, active_bounds[i], i)
        else:
            x[i] = 0.0
            free[free_count] = i
            free_count += 1

    # The linear equations for the free unknowns. Only the lower triangle of their matrix is filled.
    for a in range(free_count):
        i = int(free[a])
        right_side[a] = -g[i]
        if free_count < size:
            right_side[a] -= _dot(H[i], x, size)
        for b in range(a + 1):
            matrix[a, b] = H[i, int(free[b])]
    for row in range(len(C)):
        if active_rows[row]:
            residual = _bound_at(row_bounds, active_rows[row], row) - _dot(C[row], x, size)
            for a in range(free_count):
                weight = C[row, int(free[a])]
                right_side[a] += weight * residual
                for b in range(a + 1):
                    matrix[a, b] += weight * C[row, int(free[b])]

    if not _solve_by_cholesky(matrix, right_side, free_count):
        return False
    for a in range(free_count):
        x[int(free[a])] = right_side[a]
    return True


@compiled
def _solve_by_cholesky(L: Array, y: Array, size: int) -> bool:
    """Solve `size` equations in place, and say whether they are positive definite with a finite solution.

    L holds the matrix's lower triangle and gets its Cholesky factor. y holds the right side and gets the solution.
    """
    for a in range(size):
        for b in range(a):
            L[a, b] = (L[a, b] - _dot(L[a], L[b], b)) * L[b, b]
        pivot = L[a, a] - _dot(L[a], L[a], a)
        if not pivot > 0:  # also if it is NaN
            return False
        L[a, a] = 1 / math.sqrt(pivot)  # the diagonal is stored inverted, since it is only used as a divisor
        y[a] = (y[a] - _dot(L[a], y, a)) * L[a, a]  # forward substitution

    is_finite = True
    for a in range(size - 1, -1, -1):  # back substitution
        value = y[a] * L[a, a]
        y[a] = value
        is_finite &= abs(value) < math.inf
        for b in range(a):
            y[b] -= L[a, b] * value
    return is_finite


@compiled
def _activate_violated_bounds(bounds: Array, active_bounds: Array, x: Array) -> bool:
    """Add the bounds that x violates to the active set, and say whether there were any."""
    changed = False
    for i in range(len(x)):
        is_within = bounds[0, i] - _TOLERANCE <= x[i] <= bounds[1, i] + _TOLERANCE
        if not active_bounds[i] and not is_within:
            active_bounds[i] = 1 if x[i] > bounds[1, i] else -1
            changed = True
    return changed


@compiled
def _correct_active_set(
    H: Array, g: Array, C: Array, row_bounds: Array, active_bounds: Array, active_rows: Array, slope: Array, x: Array
) -> bool:
    """Correct the active set for an x within its bounds, and say whether it changed. If not, x is optimal.

    The rows come first. Only if they are right is one bound released, since releasing several at once can cycle.
    `slope` is a buffer for the cost's gradient at x.
    """
    size = len(x)
    for i in range(size):
        slope[i] = g[i] + _dot(H[i], x, size) if active_bounds[i] else 0.0

    rows_changed = False
    for row in range(len(C)):
        value = _dot(C[row], x, size)
        side = 0
        if value > row_bounds[1, row]:
            side = 1
        elif value < row_bounds[0, row]:
            side = -1
        rows_changed |= side != active_rows[row]
        active_rows[row] = side
        if side:
            violation = value - _bound_at(row_bounds, side, row)
            for i in range(size):
                slope[i] += C[row, i] * violation
    if rows_changed:
        return True

    # Where active_bounds·slope is positive, the cost falls as the unknown leaves its bound.
    steepest = 0
    for i in range(size):
        if active_bounds[i] * slope[i] > active_bounds[steepest] * slope[steepest]:
            steepest = i
    if active_bounds[steepest] * slope[steepest] > _TOLERANCE * H[steepest, steepest]:
        active_bounds[steepest] = 0
        return True
    return False


@compiled
def _bound_at(bounds: Array, side: int, entry: int) -> float:
    """An entry's lower bound if `side` is -1, and its upper bound if it is +1."""
    return bounds[1, entry] if side > 0 else bounds[0, entry]


@compiled
def _dot(left: Array, right: Array, count: int) -> float:
    """The inner product of the first `count` entries."""
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total
