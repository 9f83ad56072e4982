"""The rigs and scenarios of the report card."""

from typing import NamedTuple


class Suite(NamedTuple):
    name: str
    rigs: tuple[str, ...]
    scenarios: tuple[str, ...]


# People cite their cards, so these lists never change. Other rigs or scenarios would be a suite with another name.
SUITE = Suite(
    "suite-v0",
    rigs=(
        "QuadTank-v0",
        "QuadTankMinPhase-v0",
        "QuadTankNonMinPhase-v0",
        "QuadTankDelay-v0",
        "QuadTankInteracting-v0",
        "QuadTankStateCoupled-v0",
        "TwoTank-v0",
    ),
    scenarios=("standard", "mismatch", "faults", "hardware", "regulation", "tracking", "limits"),
)
