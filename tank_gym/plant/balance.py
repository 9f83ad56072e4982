"""Newton's method on the square roots of the levels, as traced code.

Without couplings the balance is linear in those roots, and one step solves it.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from tank_gym.compiling.tracing import Memory, Pack, Variable, anywhere, as_long_as, counting, scratch
from tank_gym.plant.network import COUPLING, FEED, ORIFICE, Network

WIDTH = 8  # problems that are solved together: one AVX-512 register of float64
_MOST_STEPS = 200


class Problem(NamedTuple):
    """What the code is compiled for."""

    tanks: int
    pumps: int
    wiring: tuple[tuple[int, ...], ...]
    pinned: tuple[int, ...] = ()  # tanks whose level is given...
    movers: tuple[int, ...] = ()  # ...and the pumps whose flow is sought instead

    @classmethod
    def of(cls, network: Network) -> "Problem":
        return cls(network.tanks, network.pumps, tuple(map(tuple, network.wiring.tolist())))

    def pinning(self, tanks: list[int], movers: list[int]) -> "Problem":
        return self._replace(pinned=tuple(tanks), movers=tuple(movers))


class Balance(NamedTuple):
    size: list[Pack]  # of each link
    inflow: list[Pack]  # extra flow into each tank
    roots: list[Pack]  # √level; negative where a tank would have to give more than it has
    flows: list[Pack]  # of the pumps


def settle(problem: Problem, given: Balance, lanes: Pack) -> tuple[Pack, Balance]:
    """Solve in these lanes for the movers' flows and the roots that are not pinned, and say where that succeeded."""
    zero, tanks = np.zeros_like(given.size[0]), range(problem.tanks)
    couplings = [link for link, (kind, *_) in enumerate(problem.wiring) if kind == COUPLING]
    roots = Variable([given.roots[i] if i in problem.pinned else zero + 3.0 for i in tanks])
    flows, exchanges = Variable(given.flows), Variable([zero] * len(couplings))
    running, settled, steps_taken = Variable(lanes), Variable(np.zeros_like(lanes)), Variable(zero)
    with as_long_as(lambda: anywhere(running.value & (steps_taken.value < _MOST_STEPS))):
        now = given._replace(roots=roots.value, flows=flows.value)
        last = dict(zip(couplings, exchanges.value, strict=True))
        tangents = {link: _tangent(problem, now, link, flow) for link, flow in last.items()}
        system = _linearise(problem, now, tangents)
        moving = running.value & _eliminate(system, problem.tanks)
        steps, pumped = [row[problem.tanks] for row in system], list(now.flows)
        for i, p in zip(problem.pinned, problem.movers, strict=True):
            pumped[p], steps[i] = np.where(moving, pumped[p] + steps[i], pumped[p]), zero
        changes, exchanged = [abs(step) for step in steps], []
        for link, (flow, by_source, by_target) in tangents.items():
            _, source, target = problem.wiring[link]
            exchanged.append(flow + (by_source * steps[source] + by_target * steps[target]))
            changes.append(1e-3 * abs(exchanged[-1] - last[link]) / np.maximum(now.size[link], 1e-300))
        roots.value = [np.where(moving, now.roots[i] + steps[i], now.roots[i]) for i in tanks]
        flows.value, exchanges.value = pumped, exchanged
        arrived = functools.reduce(np.maximum, changes, zero) < 1e-8 if couplings else moving
        settled.value |= moving & arrived
        running.value, steps_taken.value = moving & ~arrived, steps_taken.value + 1
    return settled.value, given._replace(roots=roots.value, flows=flows.value)


def _tangent(problem: Problem, now: Balance, link: int, last: Pack) -> tuple[Pack, Pack, Pack]:
    """A coupling's flow, and its slopes in the two roots.

    Newton's method cycles on a square root near zero, so this linearises q·|q| = size²·Δh about the
    `last` flow instead.
    """
    size, (a, b) = now.size[link], (now.roots[i] for i in problem.wiring[link][1:])
    conductance = size * size / (2 * np.maximum(np.maximum(abs(last), 1e-3 * size), 1e-300))
    flow = last + conductance * (a * abs(a) - b * abs(b) - last * abs(last) / np.maximum(size * size, 1e-300))
    return flow, 2 * conductance * np.maximum(abs(a), 1e-9), -2 * conductance * np.maximum(abs(b), 1e-9)


def _linearise(problem: Problem, now: Balance, tangents: dict[int, tuple[Pack, Pack, Pack]]) -> Memory:
    """`[tank, unknown]`: the slopes of each net inflow, and last its opposite. A mover has its pinned tank's column."""
    tanks, zero = problem.tanks, np.zeros_like(now.size[0])
    by_root, by_pump = ([[zero] * columns for _ in range(tanks + 1)] for columns in (tanks, problem.pumps))
    lacking = [*(zero - inflow for inflow in now.inflow), zero]  # the last of each is the basin's
    for link, ((kind, source, target), size) in enumerate(zip(problem.wiring, now.size, strict=True)):
        if kind == FEED:
            by_pump[target][source] += size
            lacking[target] -= size * now.flows[source]
        elif kind in (ORIFICE, COUPLING):
            flow, *slopes = tangents[link] if kind == COUPLING else (size * now.roots[source], size)
            for column, slope in zip((source, target), slopes, strict=False):
                by_root[source][column] -= slope
                by_root[target][column] += slope
            lacking[source] += flow
            lacking[target] -= flow
    system = scratch(zero, tanks, tanks + 1)
    for row in range(tanks):
        for i, p in zip(problem.pinned, problem.movers, strict=True):
            by_root[row][i] = by_pump[row][p]
        system[row] = [*by_root[row], lacking[row]]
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
