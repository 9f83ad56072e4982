"""Steady states."""

import math
from collections.abc import Sequence

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.tracing import Address, Pack, RowArray, counting, execute, lane_numbers
from tank_gym.plant.network import Network
from tank_gym.plant.newton import WIDTH, Balance, Problem, settle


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
    pinned, targets, free_pumps = pins or (nothing, np.zeros(0), nothing)
    shape = np.broadcast_shapes(*(np.shape(x)[:-1] for x in (network.size, flows, inflow, targets)))
    size, extra, roots, sought = (
        np.zeros((*shape, n)) for n in (len(network.wiring), network.tanks, network.tanks, network.pumps)
    )
    size[:], extra[:], sought[:] = network.size, inflow, flows
    roots[..., pinned] = np.sqrt(np.maximum(targets, 0))
    problem, rows = Problem.of(network).pinning(pinned.tolist(), free_pumps.tolist()), math.prod(shape)
    execute(_settle_rows, problem, (size, extra, roots, sought), rows, -(-rows // WIDTH))
    return roots * np.abs(roots), sought


def _settle_rows(problem: Problem, addresses: Sequence[Address], rows: Pack, blocks: Pack) -> None:
    columns = len(problem.wiring), problem.tanks, problem.tanks, problem.pumps
    *_, roots, flows = tables = list(map(RowArray, addresses, columns))
    for block in counting(blocks):
        row = block * WIDTH + lane_numbers(WIDTH)
        settled, found = settle(problem, Balance(*(table[np.minimum(row, rows - 1)] for table in tables)), row < rows)
        roots.put(row, row < rows, [np.where(settled, root, math.nan) for root in found.roots])
        flows.put(row, row < rows, found.flows)
