"""Steady-state Kalman gains, and designs that differ between the lanes of a batch."""

from collections.abc import Callable, Sequence

import numpy as np

from tank_gym.arrays import Array


def kalman_gain(A: Array, measured: Array, drift: Array) -> Array:
    """The steady-state Kalman gain `[state, sensor]` of the discrete model A.

    `drift` is the variance of each state's process noise in one step, divided by that of the sensors' noise.
    """
    from scipy.linalg import solve_discrete_are  # slow to import, and few policies need it

    C = np.eye(len(A))[measured]
    P = solve_discrete_are(A.T, C.T, np.diag(drift), np.eye(len(C)))
    return np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T


def per_lane(design: Callable[..., Sequence[Array]], *gains: Array) -> list[Array]:
    """Call `design` for each lane's gains, and stack each of the matrices that it returns. Use them with `times`.

    Neighbouring lanes often have equal gains. So the lanes are cut into the largest groups of equal size within which
    the gains do not change, and a stack has one matrix for each group.
    """
    lanes = max(len(np.atleast_2d(gain)) for gain in gains)
    gains_by_lane = [np.broadcast_to(gain, (lanes, gain.shape[-1])) for gain in gains]
    differs_from_next = np.diff(np.hstack(gains_by_lane), axis=0).any(axis=1)
    starts = [0, *(np.flatnonzero(differs_from_next) + 1)]  # the first lane of each new set of gains
    designs = []
    for lane in starts:
        values = [gain[lane].squeeze() for gain in gains_by_lane]
        designs.append(design(*values))
    group_size = int(np.gcd.reduce([lanes, *starts]))
    groups_per_design = np.diff([*starts, lanes]) // group_size
    return [np.repeat(matrices, groups_per_design, axis=0) for matrices in zip(*designs, strict=True)]


def lane_matvec(matrices: Array, vectors: Array) -> Array:
    """Each lane's matrix, from `per_lane`, times its vector."""
    vectors_by_group = vectors.reshape(len(matrices), -1, vectors.shape[-1])
    products = vectors_by_group @ matrices.mT
    return products.reshape(*vectors.shape[:-1], -1)
