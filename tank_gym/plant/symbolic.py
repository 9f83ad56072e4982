"""The plant's equations as CasADi expressions, for solvers. Each signal has a row for each time."""

from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import require
from tank_gym.plant.network import COUPLING, ORIFICE, Network

Expression = Any


class SymbolicNetwork:
    """A link's flow is its size times its drive, which comes from the levels or from a pump."""

    def __init__(self, network: Network) -> None:
        self.ca, self.network = require("casadi", "nmpc"), network

    def sparse(self, matrix: Array) -> Expression:
        return self.ca.sparsify(self.ca.DM(matrix))

    def rounded_root(self, head: Expression, rounding: Expression) -> Expression:
        """The signed square root, rounded off below a head of `rounding` cm, where its slope has no bound."""
        return head / self.ca.sqrt(self.ca.sqrt(head**2 + rounding**2))

    def level_drives(self, levels: Expression, roots: Expression, coupling_rounding: Expression) -> Expression:
        """`[time, link]`, from the levels and their square roots."""
        network, drives = self.network, self.ca.SX(levels.shape[0], len(self.network.wiring))
        for link, (kind, source, target) in enumerate(network.wiring.tolist()):
            if kind == ORIFICE:
                drives[:, link] = roots[:, source]
            elif kind == COUPLING:
                drives[:, link] = self.rounded_root(levels[:, source] - levels[:, target], coupling_rounding)
        return drives

    def pump_drives(self, flows: Expression) -> Expression:
        """`[time, link]`, from the pumps' flows."""
        return flows @ self.sparse(np.transpose(self.network.pumped_by))

    def net_inflows(self, entering: Expression, leaving: Expression) -> Expression:
        """`[time, tank]`, from the flows that enter the links and, after any delay, leave them."""
        return leaving @ self.sparse(self.network.enters) - entering @ self.sparse(self.network.leaves)
