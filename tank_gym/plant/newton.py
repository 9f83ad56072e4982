"""Steady states by Newton's method on the square roots of the levels, as traced code.

With orifices alone the mass balance is linear in those roots, and one step solves it.
"""

import functools
from typing import NamedTuple

import numpy as np

from tank_gym.compiling.tracing import Memory, Pack, Variable, anywhere, as_long_as, scratch, total
from tank_gym.plant import links
from tank_gym.plant.derivatives import Dual
from tank_gym.plant.elimination import solve_in_place
from tank_gym.plant.links import FEED, OVERFLOW
from tank_gym.plant.network import Network

WIDTH = 8  # problems that are solved together: one AVX-512 register of float64

_MAX_ITERATIONS = 200
_INITIAL_ROOT = 3.0  # √cm
_TOLERANCE = 1e-8  # √cm
_FLOW_CHANGE_WEIGHT = 1e-3  # in the test for convergence, the weight of a change in a link's flow over its size

# These keep slopes away from zero and infinity.
_MIN_ROOT = 1e-9  # √cm; the slope of a level with respect to its root is taken at no less than this
_MIN_HEAD_ROOT = 1e-3  # √cm; likewise for the slope of a link's flow with respect to its head
_TINY = 1e-300  # a closed link has a size of 0, and must not divide by it


class Problem(NamedTuple):
    """What the solver is compiled for."""

    tanks: int
    pumps: int
    wiring: tuple[tuple[int, ...], ...]
    fixed_tanks: tuple[int, ...] = ()  # those whose level is given
    free_pumps: tuple[int, ...] = ()  # for each of those tanks, a pump whose flow is an unknown instead

    @classmethod
    def of(cls, network: Network) -> "Problem":
        wiring = tuple(tuple(link) for link in network.wiring.tolist())
        return cls(network.tanks, network.pumps, wiring)

    def with_fixed_levels(self, tanks: list[int], free_pumps: list[int]) -> "Problem":
        return self._replace(fixed_tanks=tuple(tanks), free_pumps=tuple(free_pumps))

    @property
    def nonlinear_links(self) -> list[int]:
        """The links whose flow is not linear in the roots."""
        return [
            link
            for link, (kind, _, _) in enumerate(self.wiring)
            if kind not in (FEED, OVERFLOW) and not links.level_driven(kind).is_linear_in_root
        ]


class Balance(NamedTuple):
    """The quantities in a steady mass balance."""

    size: list[Pack]  # of each link
    inflow: list[Pack]  # extra flow into each tank
    roots: list[Pack]  # √level; negative where a tank would have to give more than it has
    flows: list[Pack]  # of the pumps


def solve_balance(problem: Problem, given: Balance, mask: Pack) -> tuple[Pack, Balance]:
    """Solve for the free pumps' flows and the roots that are not fixed, in the lanes where `mask` is true.

    Returns the lanes that converged, and the solution.
    """
    zero = np.zeros_like(given.size[0])
    nonlinear_links = problem.nonlinear_links
    initial_roots = [zero + _INITIAL_ROOT] * problem.tanks
    for tank in problem.fixed_tanks:
        initial_roots[tank] = given.roots[tank]

    roots = Variable(initial_roots)
    pump_flows = Variable(given.flows)
    link_flows = Variable([zero] * len(nonlinear_links))
    iterating = Variable(mask)
    converged = Variable(np.zeros_like(mask))
    iterations = Variable(zero)
    with as_long_as(lambda: anywhere(iterating.value & (iterations.value < _MAX_ITERATIONS))):
        current = given._replace(roots=roots.value, flows=pump_flows.value)
        tangents = {link: _Tangent(flow) for link, flow in zip(nonlinear_links, link_flows.value, strict=True)}
        system = _linear_system(problem, _net_inflows(problem, current, tangents), zero)
        updating = iterating.value & solve_in_place(system, problem.tanks)

        # The solution has a step for each tank's root, or where the level is fixed, for a pump's flow.
        steps = [row[problem.tanks] for row in system]
        new_pump_flows = list(current.flows)
        for tank, pump in zip(problem.fixed_tanks, problem.free_pumps, strict=True):
            new_pump_flows[pump] = np.where(updating, new_pump_flows[pump] + steps[tank], new_pump_flows[pump])
            steps[tank] = zero
        roots.value = [np.where(updating, root + step, root) for root, step in zip(current.roots, steps, strict=True)]
        pump_flows.value = new_pump_flows
        new_link_flows = [tangent.flow_after(steps) for tangent in tangents.values()]
        link_flows.value = new_link_flows

        if nonlinear_links:
            changes = [abs(step) for step in steps]
            for link, flow in zip(nonlinear_links, new_link_flows, strict=True):
                flow_change = abs(flow - tangents[link].last_flow)
                changes.append(_FLOW_CHANGE_WEIGHT * flow_change / np.maximum(current.size[link], _TINY))
            is_done = functools.reduce(np.maximum, changes, zero) < _TOLERANCE
        else:  # one step solves a linear problem
            is_done = updating
        converged.value |= updating & is_done
        iterating.value = updating & ~is_done
        iterations.value += 1
    return converged.value, given._replace(roots=roots.value, flows=pump_flows.value)


class _Tangent:
    """A linear replacement for `links.torricelli` on one link whose head is not a level, such as a coupling.

    Near zero, Newton's method on a square root jumps back and forth without converging. So this linearises the inverse
    law instead, head = flow·|flow| / size², at the link's flow from the last iteration.
    """

    def __init__(self, last_flow: Pack) -> None:
        self.last_flow = last_flow
        self.flow = Dual(last_flow, {})

    def __call__(self, size: Pack, head: Dual) -> Dual:
        last_flow = self.last_flow
        bounded_flow = np.maximum(np.maximum(abs(last_flow), _MIN_HEAD_ROOT * size), _TINY)
        conductance = size * size / (2 * bounded_flow)
        last_head = last_flow * abs(last_flow) / np.maximum(size * size, _TINY)
        self.flow = head.chain(last_flow + conductance * (head.value - last_head), conductance)
        return self.flow

    def flow_after(self, root_steps: list[Pack]) -> Pack:
        """The flow that the tangent predicts after these changes in the roots."""
        changes = [slope * root_steps[tank] for (_, tank), slope in self.flow.slopes.items()]
        if not changes:
            return self.flow.value
        return self.flow.value + total(changes)


def _net_inflows(problem: Problem, current: Balance, tangents: dict[int, _Tangent]) -> list[Dual]:
    """The net inflow of each tank, with its derivatives. The unknowns are named ("root", tank) and ("pump", pump)."""
    roots = [Dual(root, {("root", tank): 1.0}) for tank, root in enumerate(current.roots)]
    levels = [_signed_square(root) for root in roots]
    end_levels = [*levels, 0.0]  # the basin comes last
    net_inflows = [Dual(inflow, {}) for inflow in current.inflow]
    for link, (kind, source, target) in enumerate(problem.wiring):
        size = current.size[link]
        target_tank = target if target < problem.tanks else None
        if kind == FEED:
            flow = size * Dual(current.flows[source], {("pump", source): 1.0})
            links.add_to_balance(net_inflows, None, target_tank, flow, flow)
        elif kind != OVERFLOW:  # a steady state ignores the rims
            law = links.with_known_roots(levels, roots, otherwise=tangents.get(link, links.torricelli))
            flow = links.level_driven(kind).flow(size, end_levels[source], end_levels[target], law)
            links.add_to_balance(net_inflows, source, target_tank, flow, flow)
    return net_inflows


def _signed_square(root: Dual) -> Dual:
    magnitude = abs(root.value)
    return root.chain(root.value * magnitude, 2 * np.maximum(magnitude, _MIN_ROOT))


def _linear_system(problem: Problem, net_inflows: list[Dual], zero: Pack) -> Memory:
    """The augmented matrix of a Newton step: the Jacobian `[tank, unknown]`, and a column of minus the net inflows.

    A free pump takes the column of the tank whose level is fixed.
    """
    unknowns = [("root", tank) for tank in range(problem.tanks)]
    for tank, pump in zip(problem.fixed_tanks, problem.free_pumps, strict=True):
        unknowns[tank] = ("pump", pump)
    system = scratch(zero, problem.tanks, problem.tanks + 1)
    for row, net_inflow in enumerate(net_inflows):
        slopes = [net_inflow.slopes.get(unknown, zero) for unknown in unknowns]
        system[row] = [*slopes, zero - net_inflow.value]
    return system
