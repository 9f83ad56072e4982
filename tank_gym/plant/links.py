"""The physics of a plant's parts. Each equation is written only here, and NumPy, CasADi and the kernel all call it.

A link carries water from a source to a target. There are three groups of links:

- A feed carries a share of a pump's flow.
- An overflow carries a share of the water that runs over a tank's rim.
- A level-driven link, such as an orifice, has a flow that depends on the levels at its two ends.

To add a kind of level-driven link, give it a table in `schema.py` and an entry in `LEVEL_DRIVEN`.

A flow law must work on any `Quantity`. So use only arithmetic, powers, np.fmax, np.fmin and np.exp.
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
    """√|head|, with the sign of the head."""
    return np.copysign(np.sqrt(abs(head)), head)


def torricelli(size: Quantity, head: Quantity, root: Callable[[Quantity], Quantity] = signed_root) -> Quantity:
    """Torricelli's law: the flow in cm³/s through an opening, under a head in cm.

    `size` is the flow under a head of 1 cm. A solver may pass in a smoothed square root as `root`.
    """
    return size * root(head)


def with_known_roots(levels: Sequence[Quantity], roots: Sequence[Quantity], otherwise: HeadLaw = torricelli) -> HeadLaw:
    """`torricelli`, for a caller that already has the square roots of the levels.

    If a head is one of the objects in `levels`, the law uses its root. For any other head it calls `otherwise`.
    """

    def law(size: Quantity, head: Quantity) -> Quantity:
        known_roots = [root for level, root in zip(levels, roots, strict=True) if level is head]
        if not known_roots:
            return otherwise(size, head)
        return torricelli(size, head, root=lambda _: known_roots[0])

    return law


def _orifice_flow(size: Quantity, source: Quantity, target: Quantity, law: HeadLaw) -> Quantity:
    return law(size, source)


def _coupling_flow(size: Quantity, source: Quantity, target: Quantity, law: HeadLaw) -> Quantity:
    return law(size, source - target)


def _size_of_opening(part: Opening) -> float:
    return part.area * part.opening * TORRICELLI


class LevelDriven(NamedTuple):
    """A kind of link whose flow depends on the levels at its ends.

    Attributes
    ----------
    table : str
        The table of the plant file that lists such links.
    flow : callable
        `flow(size, source level, target level, law)`. It must be proportional to the size. The basin's level is 0.
    size : callable
        Computes the size from the link's entry in the plant file.
    is_linear_in_root : bool
        Whether the flow is linear in the square root of the source's level. Steady states then need no iteration.
    """

    table: str
    flow: Callable[[Quantity, Quantity, Quantity, HeadLaw], Quantity]
    size: Callable[[Any], float] = _size_of_opening
    is_linear_in_root: bool = False


FEED, OVERFLOW, ORIFICE, COUPLING = range(4)
LEVEL_DRIVEN = {
    ORIFICE: LevelDriven("orifices", _orifice_flow, is_linear_in_root=True),
    COUPLING: LevelDriven("couplings", _coupling_flow),
}


def level_driven(kind: int) -> LevelDriven:
    """The physics of a kind of link."""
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
    """The setting at which a linear pump gives the same flow as a curved one. 0 and `full` stay unchanged."""
    return setting * (1 - curve * (1 - abs(setting) / full))


def add_to_balance(
    net_inflows: MutableSequence[Quantity], source: int | None, target: int | None, flow: Quantity, arriving: Quantity
) -> None:
    """Add one link to the mass balance: `flow` leaves the source tank, and `arriving` enters the target tank.

    An end that is a pump or the basin is None. Traced code uses this form, and arrays use `Network.net_inflows`.
    """
    if source is not None:
        net_inflows[source] = net_inflows[source] - flow
    if target is not None:
        net_inflows[target] = net_inflows[target] + arriving
