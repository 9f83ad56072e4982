"""Steady states by Newton's method on the square roots of the levels, as traced code.

With orifices alone the mass balance is linear in those roots, and one step solves it.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from tank_gym.compiling.tracing import Memory, Pack, Variable, anywhere, as_long_as, counting, scratch, total
from tank_gym.plant import links
from tank_gym.plant.derivatives import Dual
from tank_gym.plant.links import FEED, OVERFLOW
from tank_gym.plant.network import Network

WIDTH = 8  # problems that are solved together: one AVX-512 register of float64
_MOST_STEPS = 200
_FIRST_ROOT = 3.0  # √cm
_TOLERANCE = 1e-8  # √cm
_TINY = 1e-300  # keeps a closed link from dividing by zero


class Problem(NamedTuple):
    """What the code is compiled for."""

    tanks: int
    pumps: int
    wiring: tuple[tuple[int, ...], ...]
    pinned: tuple[int, ...] = ()  # tanks whose level is given...
    free_pumps: tuple[int, ...] = ()  # ...and the pumps whose flow is sought instead

    @classmethod
    def of(cls, network: Network) -> "Problem":
        return cls(network.tanks, network.pumps, tuple(map(tuple, network.wiring.tolist())))

    def pinning(self, tanks: list[int], free_pumps: list[int]) -> "Problem":
        return self._replace(pinned=tuple(tanks), free_pumps=tuple(free_pumps))

    @property
    def nonlinear_links(self) -> list[int]:
        level_driven = [(link, kind) for link, (kind, _, _) in enumerate(self.wiring) if kind not in (FEED, OVERFLOW)]
        return [link for link, kind in level_driven if not links.level_driven(kind).is_linear_in_root]


class Balance(NamedTuple):
    size: list[Pack]  # of each link
    inflow: list[Pack]  # extra flow into each tank
    roots: list[Pack]  # √level; negative where a tank would have to give more than it has
    flows: list[Pack]  # of the pumps


def settle(problem: Problem, given: Balance, lanes: Pack) -> tuple[Pack, Balance]:
    """Solve in these lanes for the free pumps' flows and the roots that are not pinned. Also say where that worked."""
    zero, tanks, nonlinear = np.zeros_like(given.size[0]), range(problem.tanks), problem.nonlinear_links
    roots = Variable([given.roots[i] if i in problem.pinned else zero + _FIRST_ROOT for i in tanks])
    pump_flows = Variable(given.flows)
    link_flows = Variable([zero] * len(nonlinear))
    running, settled, steps_taken = Variable(lanes), Variable(np.zeros_like(lanes)), Variable(zero)
    with as_long_as(lambda: anywhere(running.value & (steps_taken.value < _MOST_STEPS))):
        now = given._replace(roots=roots.value, flows=pump_flows.value)
        tangents = {link: _Tangent(flow) for link, flow in zip(nonlinear, link_flows.value, strict=True)}
        system = _linear_system(problem, _net_inflows(problem, now, tangents), zero)
        moving = running.value & _eliminate(system, problem.tanks)

        steps, pumped = [row[problem.tanks] for row in system], list(now.flows)
        for tank, pump in zip(problem.pinned, problem.free_pumps, strict=True):
            pumped[pump] = np.where(moving, pumped[pump] + steps[tank], pumped[pump])
            steps[tank] = zero
        roots.value = [np.where(moving, now.roots[i] + steps[i], now.roots[i]) for i in tanks]
        pump_flows.value = pumped
        link_flows.value = new_flows = [tangent.flow_after(steps) for tangent in tangents.values()]

        changes = [abs(step) for step in steps]
        for (link, tangent), flow in zip(tangents.items(), new_flows, strict=True):
            changes.append(1e-3 * abs(flow - tangent.last_flow) / np.maximum(now.size[link], _TINY))
        arrived = functools.reduce(np.maximum, changes, zero) < _TOLERANCE if nonlinear else moving
        settled.value |= moving & arrived
        running.value = moving & ~arrived
        steps_taken.value += 1
    return settled.value, given._replace(roots=roots.value, flows=pump_flows.value)


class _Tangent:
    """Stands in for `links.torricelli` on one link, under a head that is not a level.

    Newton's method cycles on a square root near zero. So this takes the tangent of the root's inverse, a parabola, at
    the link's flow of the last step.
    """

    def __init__(self, last_flow: Pack) -> None:
        self.last_flow = last_flow
        self.flow = Dual(last_flow, {})

    def __call__(self, size: Pack, head: Dual) -> Dual:
        last = self.last_flow
        conductance = size * size / (2 * np.maximum(np.maximum(abs(last), 1e-3 * size), _TINY))
        last_head = last * abs(last) / np.maximum(size * size, _TINY)
        self.flow = head.through(last + conductance * (head.value - last_head), conductance)
        return self.flow

    def flow_after(self, steps: list[Pack]) -> Pack:
        changes = [slope * steps[tank] for (_, tank), slope in self.flow.slopes.items()]
        return self.flow.value + total(changes) if changes else self.flow.value


def _net_inflows(problem: Problem, now: Balance, tangents: dict[int, _Tangent]) -> list[Dual]:
    """With their slopes in the roots and in the pumps' flows."""
    roots = [Dual(root, {("root", i): 1.0}) for i, root in enumerate(now.roots)]
    levels = [root.through(root.value * abs(root.value), 2 * np.maximum(abs(root.value), 1e-9)) for root in roots]
    ends = [*levels, 0.0]  # the basin comes last
    net_inflows = [Dual(inflow, {}) for inflow in now.inflow]
    for link, ((kind, source, target), size) in enumerate(zip(problem.wiring, now.size, strict=True)):
        into = target if target < problem.tanks else None
        if kind == FEED:
            flow = size * Dual(now.flows[source], {("pump", source): 1.0})
            links.carry(net_inflows, None, into, flow, flow)
        elif kind != OVERFLOW:  # a steady state ignores the rims
            law = links.with_known_roots(levels, roots, otherwise=tangents.get(link, links.torricelli))
            flow = links.level_driven(kind).flow(size, ends[source], ends[target], law)
            links.carry(net_inflows, source, into, flow, flow)
    return net_inflows


def _linear_system(problem: Problem, net_inflows: list[Dual], zero: Pack) -> Memory:
    """`[tank, unknown]`: the slopes of each net inflow, and last its opposite. A free pump has its tank's column."""
    unknowns = [("root", tank) for tank in range(problem.tanks)]
    for tank, pump in zip(problem.pinned, problem.free_pumps, strict=True):
        unknowns[tank] = ("pump", pump)
    system = scratch(zero, problem.tanks, problem.tanks + 1)
    for row, net_inflow in enumerate(net_inflows):
        system[row] = [*(net_inflow.slopes.get(unknown, zero) for unknown in unknowns), zero - net_inflow.value]
    return system


def _eliminate(system: Memory, n: int) -> Pack:
    """Gauss-Jordan, with each lane's own pivots. The solution, where there is one, ends in the last column."""
    zero = np.zeros_like(system[0][0])
    solvable = Variable(zero == 0)
    for k in counting(n):
        own, best, pivot = system[k], Variable(zero + k), Variable(system[k][k])
        for row in counting(n, start=k + 1):
            is_larger = abs(system[row][k]) > abs(pivot.value)
            best.value = np.where(is_larger, zero + row, best.value)
            pivot.value = np.where(is_larger, system[row][k], pivot.value)
        solvable.value &= abs(pivot.value) > 1e-14
        for row in counting(n, start=k + 1):
            for column in counting(n + 1, start=k):
                mine = own[column]
                own.put(column, best.value == row, system[row][column])
                system[row].put(column, best.value == row, mine)
        scale = 1 / pivot.value
        for column in counting(n + 1, start=k + 1):
            own[column] *= scale
        for row in itertools.chain(counting(k), counting(n, start=k + 1)):
            other, factor = system[row], system[row][k]
            for column in counting(n + 1, start=k + 1):
                other[column] = np.where(factor == 0, other[column], other[column] - factor * own[column])
    return solvable.value
