"""Batches of quadratic programs with bounds."""

import daqp
import numpy as np

from tank_gym.arrays import Array


def solve_bounded(hessians: Array, gradients: Array, free: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Minimise ½·x·H·x + g·x within bounds in each lane, given the minimum `free` without them.

    `hessians` holds one matrix for all lanes or one for each. Returns the solutions, and where the solver failed
    and the clipped `free` stands in.
    """
    solutions, failed = np.clip(free, low, high), np.zeros(len(free), bool)
    low, high = (np.array(np.broadcast_to(bound, free.shape), order="C") for bound in (low, high))
    no_rows, sense = np.zeros((0, free.shape[1])), np.zeros(free.shape[1], np.intc)
    for lane in np.flatnonzero((solutions != free).any(axis=1)):
        hessian = hessians[lane % len(hessians)]
        solution, _, status, _ = daqp.solve(hessian, gradients[lane], no_rows, high[lane], low[lane], sense)
        if status > 0 and np.isfinite(solution).all():  # DAQP can report success with NaN
            solutions[lane] = solution
        else:
            failed[lane] = True
    return solutions, failed
