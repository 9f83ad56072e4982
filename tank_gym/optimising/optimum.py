"""The pump sequence with the lowest objective for an episode, knowing its true plant and its whole future.

A yardstick and not a policy. IPOPT finds a local optimum of a trapezoidal model in the square roots of the levels,
which keeps below the rims, and the simulator then scores that sequence like any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import InputError, PolicyFailure, require
from tank_gym.optimising.episode_truth import EpisodeTruth, truth_of
from tank_gym.plant import SymbolicNetwork
from tank_gym.playing.trajectory import replay
from tank_gym.scenario.hidden import curved, uncurved

MAX_STEPS = 5000
# A coupling's square root is too steep near level tanks to be solved at once. So it is rounded off below each of
# these heads (cm) in turn, and each solution starts the next.
_ROUNDINGS = (0.5, 0.12, 0.04, 0.015)
_MOST_ITERATIONS = 500
_SMOOTHNESS = 1e-4  # picks the calmest of equally good sequences


def check_solvable(setup: Setup) -> None:
    require("casadi", "nmpc")
    if setup.steps > MAX_STEPS:
        raise InputError(f"the optimum is limited to {MAX_STEPS:,} steps, and these episodes have {setup.steps:,}.")


def optimal_actions(setup: Setup, seeds: Sequence[int], on_episode: Callable[[], None]) -> Array:
    """`[episode, step, pump]`"""
    check_solvable(setup)
    episodes = setup.episodes(list(seeds))
    truths = [truth_of(setup, episodes, lane) for lane in range(len(seeds))]
    program, actions = _Program(setup, truths[0]), []
    for lane, (seed, truth) in enumerate(zip(seeds, truths, strict=True)):
        curve = episodes.hidden.curve[lane] if episodes.hidden else np.zeros(1)
        plans = setup.task.action(uncurved(np.array(program.solve(truth, curve)), curve, setup.plant))
        plans = plans[np.isfinite(plans).all(axis=(1, 2))]
        scores = [trajectory.metrics["objective"] for trajectory in replay(setup, [seed] * len(plans), plans)]
        actions.append(plans[np.argmin(scores)])
        on_episode()
    return np.array(actions)


class _Program:
    """The nonlinear program of a setup, with an episode's `EpisodeTruth` as its parameters."""

    def __init__(self, setup: Setup, example: EpisodeTruth) -> None:
        self.ca = ca = require("casadi", "nmpc")
        self.setup, plant, network, steps = setup, setup.plant, setup.source.network, setup.steps
        self.span = plant.pump_max - plant.pump_min
        truth = EpisodeTruth(
            *(ca.SX.sym(name, *part.shape) for name, part in zip(EpisodeTruth._fields, example, strict=True))
        )
        self.rounding = ca.SX.sym("rounding")
        goals, self.lagging = len(plant.controlled), np.flatnonzero(network.lag + setup.scenario.hidden.pump_lag[1])
        # Roots of levels, pump settings in shares of their range, errors above and below, states of lags,
        # priced moves up and down, and excesses over the level limits.
        prices, limits = setup.scenario.prices, setup.source.limits
        priced, guarded = (
            network.pumps * bool(prices.travel),
            np.flatnonzero(np.isfinite(limits).any(axis=0) * prices.violation),
        )
        self.widths = network.tanks, network.pumps, goals, goals, len(self.lagging), priced, priced, len(guarded)
        unknowns = [ca.SX.sym("x", steps, width) for width in self.widths]
        roots, settings, above, below, lagged, up, down, excess = unknowns

        drives, zeros = self._drives(truth, settings, lagged)
        all_roots = ca.vertcat(ca.sqrt(truth.levels), roots)
        levels = all_roots**2
        equations = SymbolicNetwork(network)
        falling = equations.level_drives(levels, all_roots, self.rounding)
        pumped = equations.pump_drives(truth.gain * drives - truth.lost)
        entering = truth.size * ((falling[1:, :] + falling[:-1, :]) / 2 + pumped)
        leaving = [self._delayed(entering[:, n], truth.pipes[n], delay) for n, delay in enumerate(network.delay)]
        net = truth.inflow + equations.net_inflows(entering, ca.horzcat(*leaving))
        zeros.append(ca.diff(levels, 1, 0) - setup.dt * net / ca.repmat(truth.area, steps, 1))
        zeros.append(levels[1:, plant.controlled.tolist()] - truth.setpoints - above + below)

        moves = ca.diff(ca.vertcat(truth.pumps / self.span[None], settings), 1, 0)
        zeros += [moves - up + down] if priced else []
        # Each constraint is an expression with its lowest and highest value.
        constraints = [(zero, 0.0, 0.0) for zero in zeros]
        for pump in np.flatnonzero(np.isfinite(network.rate_limit)).tolist():
            largest = network.rate_limit[pump] * setup.dt / self.span[pump]
            constraints.append((moves[:, pump], -largest, largest))
        for column, tank in enumerate(guarded.tolist()):
            for side, limit in zip((-1, 1), limits[:, tank], strict=True):
                if np.isfinite(limit):
                    constraints.append((side * (levels[1:, tank] - limit) - excess[:, column], -np.inf, 0.0))
        self.lowest, self.highest = (
            np.concatenate([np.full(each[0].numel(), each[end]) for each in constraints]) for end in (1, 2)
        )
        cost = ca.sum1(ca.vec(above + below)) + _SMOOTHNESS * plant.heights.max() * ca.sumsqr(moves)
        cost += prices.travel * setup.reward_scales["iae"] / setup.dt * ca.sum1(ca.vec(up + down))
        problem = {
            "x": ca.veccat(*unknowns),
            "p": ca.veccat(*truth, self.rounding),
            "f": cost + prices.violation * ca.sum1(ca.vec(excess)),
            "g": ca.veccat(*(expression for expression, _, _ in constraints)),
        }
        ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-5, "max_iter": _MOST_ITERATIONS, "mu_strategy": "adaptive"}
        self.solver = ca.nlpsol("optimum", "ipopt", problem, {"print_time": False, "ipopt": ipopt})
        self.refiner: Any = None
        if network.is_two_way.any():
            ipopt |= {"warm_start_init_point": "yes", "mu_strategy": "monotone", "mu_init": 1e-4, "max_iter": 25}
            ipopt |= {"warm_start_bound_push": 1e-5, "warm_start_mult_bound_push": 1e-5}
            self.refiner = ca.nlpsol("refiner", "ipopt", problem, {"print_time": False, "ipopt": ipopt})

    def _drives(self, truth: EpisodeTruth, settings: Any, lagged: Any) -> tuple[Any, list[Any]]:
        """Each pump's mean drive over each step, and the equations of the lags."""
        ca, (ages, pumps), steps = self.ca, truth.waits.shape, self.setup.steps
        queue = ca.vertcat(ca.repmat(truth.pumps, ages - 1, 1), settings @ ca.diag(self.span))
        drives, equations = ca.SX(steps, pumps), []
        for age in range(ages):
            drives += queue[ages - 1 - age : ages - 1 - age + steps, :] @ ca.diag(truth.waits[age, :])
        for column, pump in enumerate(self.lagging.tolist()):
            states = ca.vertcat(truth.pumps[pump], lagged[:, column])
            equations.append(ca.diff(states) - truth.response[pump] * (drives[:, pump] - states[:-1]))
            drives[:, pump] -= ca.diff(states) * truth.lag[pump]
        return drives, equations

    def _delayed(self, flow: Any, before: Any, delay: float) -> Any:
        whole, part = divmod(float(delay) / self.setup.dt, 1)
        history = self.ca.vertcat(self.ca.repmat(before, int(whole) + 1, 1), flow)
        return (1 - part) * history[1 : self.setup.steps + 1] + part * history[: self.setup.steps]

    def solve(self, truth: EpisodeTruth, curve: Array) -> list[Array]:
        """The pump settings for each step, after any hidden curve: one plan, or with couplings one for each rounding.

        The first has converged. The others need not, since they count only if they do better in the simulator.
        """
        plant, network, steps = self.setup.plant, self.setup.plant.network, self.setup.steps
        lowest, highest = (
            replace(network, stall=0 * network.stall).pump_flows(curved(limit, curve, plant)) / network.gain
            for limit in (plant.pump_min, plant.pump_max)
        )

        def vector(*parts: Array | float) -> Array:
            shaped = (np.broadcast_to(part, (steps, width)) for part, width in zip(parts, self.widths, strict=True))
            return np.concatenate([part.ravel("F") for part in shaped])

        error = truth.levels[:, plant.controlled] - truth.setpoints
        start = np.sqrt(truth.levels), truth.pumps / self.span, error.clip(0), (-error).clip(0)
        guess = vector(*start, truth.pumps[:, self.lagging], 0, 0, 0)
        given = np.concatenate([part.ravel("F") for part in truth])
        # Where a disturbance forces a spill, no plan keeps below the rims.
        for rims in (np.sqrt(plant.heights), np.inf):
            bounds = {
                "lbg": self.lowest,
                "ubg": self.highest,
                "lbx": vector(0, lowest / self.span, 0, 0, -np.inf, 0, 0, 0),
            }
            bounds["ubx"] = vector(rims, highest / self.span, *[np.inf] * 6)
            solutions = [self.solver(x0=guess, p=np.append(given, _ROUNDINGS[0]), **bounds)]
            if self.solver.stats()["success"]:
                break
        else:
            raise PolicyFailure(f"IPOPT found no optimum ({self.solver.stats()['return_status']}).")
        for rounding in _ROUNDINGS[1:] if self.refiner else ():
            warm = {f"{name}0": solutions[-1][name] for name in ("x", "lam_x", "lam_g")}
            solutions.append(self.refiner(p=np.append(given, rounding), **warm, **bounds))
        shares = [
            solution["x"].full().ravel()[steps * network.tanks :][: steps * network.pumps] for solution in solutions
        ]
        return [network.pump_settings(share.reshape(-1, steps).T * self.span * network.gain) for share in shares]
