"""Steady Kalman gains, and designs that differ between the lanes of a batch."""

from collections.abc import Callable, Sequence

import numpy as np

from tank_gym.arrays import Array


def kalman_gain(A: Array, measured: Array, drift: Array) -> Array:
    """`[state, sensor]` for the discrete model A. `drift` is each state's variance a step, over the sensors' own."""
    from scipy.linalg import solve_discrete_are  # slow to import, and few policies need it

    C = np.eye(len(A))[measured]
    P = solve_discrete_are(A.T, C.T, np.diag(drift), np.eye(len(C)))
    return np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T


def per_lane(design: Callable[..., Sequence[Array]], *gains: Array) -> list[Array]:
    """The matrices that `design` gives for these gains, stacked with one for each run of lanes with equal gains."""
    lanes = max(len(np.atleast_2d(gain)) for gain in gains)
    rows = [np.broadcast_to(gain, (lanes, gain.shape[-1])) for gain in gains]
    changes = np.flatnonzero(np.diff(np.hstack(rows), axis=0).any(axis=1)) + 1
    run = int(np.gcd.reduce([lanes, *changes]))
    starts = [0, *changes]
    designs = [design(*(row[lane].squeeze() for row in rows)) for lane in starts]
    runs = np.diff([*starts, lanes]) // run
    return [np.repeat(part, runs, axis=0) for part in zip(*designs, strict=True)]


def times(matrices: Array, vectors: Array) -> Array:
    """Each lane's matrix, from `per_lane`, times its vector."""
    products = vectors.reshape(len(matrices), -1, vectors.shape[-1]) @ matrices.mT
    return products.reshape(*vectors.shape[:-1], -1)
