"""Steady states, by Newton's method on the square roots of the levels.

Without couplings the balance is linear in those roots, and one step solves it.
"""

import math
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, entry_point
from tank_gym.plant.network import COUPLING, FEED, ORIFICE, Network


class Balance(NamedTuple):
    """One steady-state problem and the room to solve it in."""

    wiring: Array
    size: Array
    inflow: Array  # extra flow into each tank
    roots: Array  # √level; negative where a tank would have to give more than it has
    flows: Array  # of the pumps
    pinned: Array  # tanks whose level can be given...
    movers: Array  # ...and the pumps whose flow is then sought instead
    exchange: Array  # the flow through each coupling
    system: Array  # rows: tanks and the basin; columns: roots, the basin, pump flows, the imbalance

    @classmethod
    def of(cls, network: Network, pinned: Array, movers: Array) -> "Balance":
        tanks, pumps, links = network.tanks, network.pumps, len(network.wiring)
        return cls(
            network.wiring,
            np.zeros(links),
            np.zeros(tanks),
            np.zeros(tanks),
            np.zeros(pumps),
            pinned,
            movers,
            np.zeros(links),
            np.zeros((tanks + 1, tanks + pumps + 2)),
        )


@compiled
def copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@compiled
def settle(balance: Balance, pin: bool) -> bool:
    """Solve for the roots; or with `pin`, for the movers' flows and the other roots. False if none is found."""
    tanks = len(balance.roots)
    pinned = balance.pinned if pin else balance.pinned[:0]
    for i in range(tanks):
        if _place(pinned, i) < 0:
            balance.roots[i] = 3.0
    balance.exchange[:] = 0.0
    for _ in range(200):
        coupled = _linearise(balance)
        for j in range(len(pinned)):
            copy(balance.system[:, tanks + 1 + balance.movers[j]], balance.system[:, pinned[j]])
        if not _eliminate(balance.system, tanks):
            return False
        steps = balance.system[:, -1]
        for j in range(len(pinned)):
            balance.flows[balance.movers[j]] += steps[pinned[j]]
            steps[pinned[j]] = 0.0
        change = _update_exchange(balance, steps)
        for i in range(tanks):
            balance.roots[i] += steps[i]
            change = max(change, abs(steps[i]))
        if not coupled or change < 1e-8:
            return True
    return False


@compiled
def _place(items: Array, item: int) -> int:
    for j in range(len(items)):
        if items[j] == item:
            return j
    return -1


@compiled
def _coupling_tangent(balance: Balance, link: int) -> tuple[float, float, float]:
    """A coupling's flow, and its slopes in the two roots.

    Newton's method cycles on a square root near zero, so this linearises q·|q| = size²·Δh about the
    last flow instead.
    """
    size, last = balance.size[link], balance.exchange[link]
    a, b = balance.roots[balance.wiring[link, 1]], balance.roots[balance.wiring[link, 2]]
    conductance = size * size / (2 * max(abs(last), 1e-3 * size, 1e-300))
    flow = last + conductance * (a * abs(a) - b * abs(b) - last * abs(last) / max(size * size, 1e-300))
    return flow, 2 * conductance * max(abs(a), 1e-9), -2 * conductance * max(abs(b), 1e-9)


@compiled
def _linearise(balance: Balance) -> bool:
    system, tanks = balance.system, len(balance.roots)
    for row in range(tanks + 1):
        for column in range(system.shape[1]):
            system[row, column] = 0.0
    last = system.shape[1] - 1
    for i in range(tanks):
        system[i, last] = -balance.inflow[i]
    coupled = False
    for link in range(len(balance.wiring)):
        kind, source, target = balance.wiring[link, 0], balance.wiring[link, 1], balance.wiring[link, 2]
        size = balance.size[link]
        if kind == FEED:
            system[target, tanks + 1 + source] += size
            system[target, last] -= size * balance.flows[source]
        elif kind in (ORIFICE, COUPLING):
            flow, by_source, by_target = size * balance.roots[source], size, 0.0
            if kind == COUPLING:
                flow, by_source, by_target = _coupling_tangent(balance, link)
                coupled = True
            for row, sign in ((source, -1.0), (target, 1.0)):
                system[row, source] += sign * by_source
                system[row, target] += sign * by_target
                system[row, last] -= sign * flow
    return coupled


@compiled
def _update_exchange(balance: Balance, steps: Array) -> float:
    change = 0.0
    for link in range(len(balance.wiring)):
        if balance.wiring[link, 0] == COUPLING:
            flow, by_source, by_target = _coupling_tangent(balance, link)
            flow += by_source * steps[balance.wiring[link, 1]] + by_target * steps[balance.wiring[link, 2]]
            change = max(change, 1e-3 * abs(flow - balance.exchange[link]) / max(balance.size[link], 1e-300))
            balance.exchange[link] = flow
    return change


@compiled
def _eliminate(system: Array, n: int) -> bool:
    """Gauss-Jordan on the first n rows and columns, leaving the solution in the last column."""
    last = system.shape[1] - 1
    for k in range(n):
        best = k
        for row in range(k + 1, n):
            if abs(system[row, k]) > abs(system[best, k]):
                best = row
        if not abs(system[best, k]) > 1e-14:
            return False
        pivot, scale = system[best], 1 / system[best, k]
        for column in range(last + 1):
            pivot[column], system[k, column] = system[k, column], pivot[column] * scale
        for row in range(n):
            factor = system[row, k]
            if row != k and factor != 0.0:
                for column in range(k + 1, n):
                    system[row, column] -= factor * system[k, column]
                system[row, last] -= factor * system[k, last]
    return True


@entry_point
def _settle_rows(balance: Balance, pin: bool, size: Array, inflow: Array, roots: Array, flows: Array) -> None:
    for row in range(len(roots)):
        copy(size[row], balance.size)
        copy(inflow[row], balance.inflow)
        copy(roots[row], balance.roots)
        copy(flows[row], balance.flows)
        if not settle(balance, pin):
            balance.roots[:] = math.nan
        copy(balance.roots, roots[row])
        copy(balance.flows, flows[row])


def steady_state(
    network: Network,
    flows: Array,
    inflow: Array | float = 0.0,
    pins: tuple[Array, Array, Array] | None = None,
) -> tuple[Array, Array]:
    """The levels and pump flows at rest, ignoring rims and pump limits. Broadcasts over leading axes.

    `pins` is (tanks, their levels, the pumps that move to hold them). A level is negative where a tank
    would have to run backwards, and NaN where there is no solution.
    """
    nothing = np.zeros(0, np.int64)
    pinned, targets, movers = pins or (nothing, np.zeros(0), nothing)
    shape = np.broadcast_shapes(*(np.shape(x)[:-1] for x in (network.size, flows, inflow, targets)))
    size, extra, roots, sought = (
        np.zeros((*shape, n)) for n in (len(network.wiring), network.tanks, network.tanks, network.pumps)
    )
    size[:], extra[:], sought[:] = network.size, inflow, flows
    roots[..., pinned] = np.sqrt(np.maximum(targets, 0))
    rows = (x.reshape(-1, x.shape[-1]) for x in (size, extra, roots, sought))
    _settle_rows(Balance.of(network, pinned, movers), pins is not None, *rows)
    return roots * np.abs(roots), sought
