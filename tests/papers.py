"""The papers' equations, typed in by hand and integrated by SciPy. Nothing here uses tank_gym."""

import math

import numpy as np
from scipy.integrate import solve_ivp


def speed(h):
    return np.sqrt(2 * 981 * np.maximum(h, 0))


def aranda(h, u):
    q = np.array([1.89, 1.89, 5.39, 5.39]) * speed(h)
    net = [-q[0] + 0.1 * u[1], -q[1] + 0.2 * u[0], -q[2] + q[1] + 0.9 * u[1], -q[3] + q[0] + 0.8 * u[0]]
    return np.array(net) / 706.85


def johansson(gamma, k, coupling=0.0):
    def rates(h, u):
        q = np.array([0.071, 0.057, 0.071, 0.057]) * speed(h)
        across = coupling * np.sign(h[0] - h[1]) * speed(abs(h[0] - h[1]))
        net = [
            -q[0] + q[2] - across + gamma[0] * k[0] * u[0],
            -q[1] + q[3] + across + gamma[1] * k[1] * u[1],
            -q[2] + (1 - gamma[1]) * k[1] * u[1],
            -q[3] + (1 - gamma[0]) * k[0] * u[0],
        ]
        return np.array(net) / [28, 32, 28, 32]

    return rates


def gouta(h, u):
    low, near, far = (math.pi * d * d / 4 for d in (0.48, 0.38, 0.31))
    v = speed(h)
    net = [
        -low * v[0] + near * v[2] + far * v[3],
        -low * v[1] + far * v[2] + near * v[3],
        -(near + far) * v[2] + 7.687 * u[0],
        -(near + far) * v[3] + 7.687 * u[1],
    ]
    return np.array(net) / (15 * math.sqrt(2))


def meng(h, u):
    v = speed(h)
    return np.array([0.3 * u[0] - 0.2 * v[0], 0.3 * u[1] + 0.2 * v[0] - 0.3 * v[1]]) / 196


RATES = {
    "QuadTank-v0": (aranda, 45),
    "QuadTankMinPhase-v0": (johansson((0.7, 0.6), (3.33, 3.35)), 20),
    "QuadTankNonMinPhase-v0": (johansson((0.43, 0.34), (3.14, 3.29)), 20),
    "QuadTankInteracting-v0": (johansson((0.43, 0.34), (3.14, 3.29), 0.02), 20),
    "QuadTankStateCoupled-v0": (gouta, 30),
    "TwoTank-v0": (meng, 30),
}


def integrate(rates, height, start, pumps, hold):
    """The levels after each row of `pumps` has been held for `hold` seconds."""

    def spilling(t, h, u):
        rate = rates(np.minimum(h, height), u)
        return np.where(h >= height, np.minimum(rate, 0), rate)

    levels = [np.array(start, float)]
    for u in pumps:
        run = solve_ivp(spilling, (0, hold), levels[-1], args=(u,), rtol=1e-8, atol=1e-8, max_step=hold / 5)
        levels.append(np.clip(run.y[:, -1], 0, height))
    return np.array(levels[1:])


def ansari(start, pumps_before, pumps, hold, delays=(3, 5, 7)):
    """Equation 4 with true delays. The upper tanks need no history, so they are solved first."""
    ends = hold * np.arange(1, len(pumps) + 1)

    def u(t):
        return pumps_before if t < 0 else pumps[min(int(t / hold), len(pumps) - 1)]

    def upper(t, h):
        v = u(t - delays[2])
        return (np.array([0.4 * 3.35 * v[1], 0.3 * 3.33 * v[0]]) - [0.071, 0.057] * speed(h)) / [28, 32]

    tight = {"rtol": 1e-9, "atol": 1e-9, "dense_output": True, "max_step": 1}
    above = solve_ivp(upper, (0, ends[-1]), start[2:], **tight).sol

    def lower(t, h):
        steady = np.array([0.4 * 3.35 * pumps_before[1], 0.3 * 3.33 * pumps_before[0]])
        falling = steady if t < delays[0] else [0.071, 0.057] * speed(above(t - delays[0]))
        fed = np.array([0.7 * 3.33, 0.6 * 3.35]) * u(t - delays[1])
        return (falling + fed - [0.071, 0.057] * speed(h)) / [28, 32]

    below = solve_ivp(lower, (0, ends[-1]), start[:2], **tight).sol
    return np.vstack([below(ends), above(ends)]).T
