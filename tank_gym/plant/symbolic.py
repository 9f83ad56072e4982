"""The plant's equations as CasADi expressions, for solvers. Each signal has a row for each time."""

import functools
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import require
from tank_gym.plant import links
from tank_gym.plant.network import Network

Expression = Any


class SymbolicNetwork:
    """The equations of a `Network`, without overflows.

    A link's flow is its size times its drive. So the drive is the flow that the link would have with a size of 1.
    """

    def __init__(self, network: Network) -> None:
        self.ca = require("casadi", "nmpc")
        self.network = network

    def sparse(self, matrix: Array) -> Expression:
        """A constant matrix whose zeros cause no operations."""
        return self.ca.sparsify(self.ca.DM(matrix))

    def rounded_root(self, head: Expression, rounding: Expression) -> Expression:
        """The signed square root, smoothed below a head of `rounding` cm, so that its slope at 0 is finite."""
        return head / self.ca.sqrt(self.ca.sqrt(head**2 + rounding**2))

    def level_drives(self, levels: Expression, roots: Expression, rounding: Expression) -> Expression:
        """The drives `[time, link]` of the level-driven links, from the levels and their square roots.

        A head that is not a level, such as the difference across a coupling, gets `rounded_root`.
        """
        network = self.network
        level_columns = self.ca.horzsplit(levels)
        root_columns = self.ca.horzsplit(roots)
        smooth_law = functools.partial(links.torricelli, root=lambda head: self.rounded_root(head, rounding))
        law = links.with_known_roots(level_columns, root_columns, otherwise=smooth_law)
        end_levels = [*level_columns, 0.0]  # the basin comes last
        drives = self.ca.SX(levels.shape[0], len(network.wiring))
        for link in np.flatnonzero(network.is_level_driven).tolist():
            kind, source, target = network.wiring[link].tolist()
            drives[:, link] = links.level_driven(kind).flow(1.0, end_levels[source], end_levels[target], law)
        return drives

    def pump_drives(self, flows: Expression) -> Expression:
        """The drives `[time, link]` of the feeds, from the pumps' flows."""
        return flows @ self.sparse(np.transpose(self.network.pumped_by))

    def net_inflows(self, entering: Expression, leaving: Expression) -> Expression:
        """The mass balance `[time, tank]`, from the flows that enter the links and, after any delay, leave them."""
        return leaving @ self.sparse(self.network.enters) - entering @ self.sparse(self.network.leaves)
