"""The physics of a plant's parts. Each equation stands here once, and NumPy, CasADi and the kernel all call it.

A link carries water. A feed takes a share of a pump's flow, an overflow a share of what passes a tank's rim, and every
other link is driven by the levels at its two ends. To add a kind of such a link, give it a table in `schema.py` and an
entry in `LEVEL_DRIVEN`.

The functions here must work on any kind of number. So keep to arithmetic, powers, np.fmax, np.fmin and np.exp.
"""

import math
from collections.abc import Callable, MutableSequence, Sequence
from typing import Any, NamedTuple

import numpy as np

from tank_gym.plant.schema import Opening

GRAVITY = 981.0  # cm/s²
TORRICELLI = math.sqrt(2 * GRAVITY)  # the flow through 1 cm² under a head of 1 cm

Quantity = Any  # an array, a traced value, a CasADi expression, or any of them with its derivatives
HeadLaw = Callable[[Quantity, Quantity], Quantity]  # `torricelli`, in the form that a caller needs


def signed_root(head: Quantity) -> Quantity:
    return np.copysign(np.sqrt(abs(head)), head)


def torricelli(size: Quantity, head: Quantity, root: Callable[[Quantity], Quantity] = signed_root) -> Quantity:
    """The flow in cm³/s through an opening, under a head in cm. A solver may pass in a rounded square root."""
    return size * root(head)


def with_known_roots(levels: Sequence[Quantity], roots: Sequence[Quantity], otherwise: HeadLaw = torricelli) -> HeadLaw:
    """`torricelli`, for a caller that has the square roots of the levels already. Other heads go to `otherwise`."""

    def law(size: Quantity, head: Quantity) -> Quantity:
        known = [root for level, root in zip(levels, roots, strict=True) if level is head]
        return torricelli(size, head, lambda _: known[0]) if known else otherwise(size, head)

    return law


def _orifice_flow(size: Quantity, source: Quantity, target: Quantity, law: HeadLaw) -> Quantity:
    return law(size, source)


def _coupling_flow(size: Quantity, source: Quantity, target: Quantity, law: HeadLaw) -> Quantity:
    return law(size, source - target)


def _size_of_opening(part: Opening) -> float:
    return part.area * part.opening * TORRICELLI


class LevelDriven(NamedTuple):
    """A kind of link whose flow follows from the levels at its ends. The basin's level is 0."""

    table: str  # of the plant file
    flow: Callable[[Quantity, Quantity, Quantity, HeadLaw], Quantity]  # which must be proportional to the size
    size: Callable[[Any], float] = _size_of_opening
    is_linear_in_root: bool = False  # of the source's level; steady states then need no iteration


FEED, OVERFLOW, ORIFICE, COUPLING = range(4)
LEVEL_DRIVEN = {
    ORIFICE: LevelDriven("orifices", _orifice_flow, is_linear_in_root=True),
    COUPLING: LevelDriven("couplings", _coupling_flow),
}


def level_driven(kind: int) -> LevelDriven:
    if kind not in LEVEL_DRIVEN:
        raise LookupError(f"links of kind {kind} have no flow law. Add one to LEVEL_DRIVEN in {__name__}.")
    return LEVEL_DRIVEN[kind]


def kind_in(table: str) -> int:
    """The kind of the links in a table of the plant file."""
    for kind, physics in LEVEL_DRIVEN.items():
        if physics.table == table:
            return kind
    raise LookupError(f"the links in [{table}] have no flow law. Add one to LEVEL_DRIVEN in {__name__}.")


def effective_setting(setting: Quantity, dead_zone: Quantity, stall: Quantity) -> Quantity:
    """What is left of a pump's setting after its dead zone and its stall. The pump's flow is its gain times this."""
    beyond_dead_zone = np.copysign(np.maximum(abs(setting) - dead_zone, 0.0), setting)
    return np.where(abs(setting) >= stall, beyond_dead_zone, 0.0)


def curved_setting(setting: Quantity, curve: Quantity, full: Quantity) -> Quantity:
    """The setting at which a linear pump would give a curved one's flow. No flow and full flow stay where they are."""
    return setting * (1 - curve * (1 - abs(setting) / full))


def carry(
    net_inflows: MutableSequence[Quantity], source: int | None, target: int | None, flow: Quantity, arriving: Quantity
) -> None:
    """The mass balance, link by link: `flow` leaves the source tank, and `arriving` enters the target tank.

    A pump or the basin is None. Traced code uses this form. `Network.net_inflows` is the same for arrays.
    """
    if source is not None:
        net_inflows[source] = net_inflows[source] - flow
    if target is not None:
        net_inflows[target] = net_inflows[target] + arriving
