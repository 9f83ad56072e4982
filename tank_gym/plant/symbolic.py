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
    """A link's flow is its size times its drive, which comes from the levels or from a pump. Nothing overflows."""

    def __init__(self, network: Network) -> None:
        self.ca, self.network = require("casadi", "nmpc"), network

    def sparse(self, matrix: Array) -> Expression:
        return self.ca.sparsify(self.ca.DM(matrix))

    def rounded_root(self, head: Expression, rounding: Expression) -> Expression:
        """The signed square root, rounded off below a head of `rounding` cm, where its slope has no bound."""
        return head / self.ca.sqrt(self.ca.sqrt(head**2 + rounding**2))

    def level_drives(self, levels: Expression, roots: Expression, rounding: Expression) -> Expression:
        """`[time, link]`, from the levels and their square roots. Any other head's root is rounded off."""
        ca, network = self.ca, self.network
        columns = ca.horzsplit(levels)
        rounded = functools.partial(links.torricelli, root=lambda head: self.rounded_root(head, rounding))
        law = links.with_known_roots(columns, ca.horzsplit(roots), otherwise=rounded)
        ends = [*columns, 0.0]  # the basin comes last
        drives = ca.SX(levels.shape[0], len(network.wiring))
        for link in np.flatnonzero(network.is_level_driven).tolist():
            kind, source, target = network.wiring[link].tolist()
            drives[:, link] = links.level_driven(kind).flow(1.0, ends[source], ends[target], law)
        return drives

    def pump_drives(self, flows: Expression) -> Expression:
        """`[time, link]`, from the pumps' flows."""
        return flows @ self.sparse(np.transpose(self.network.pumped_by))

    def net_inflows(self, entering: Expression, leaving: Expression) -> Expression:
        """The mass balance `[time, tank]`, from the flows that enter the links and, after any delay, leave them."""
        return leaving @ self.sparse(self.network.enters) - entering @ self.sparse(self.network.leaves)
