"""The environment ids. Each built-in id has a plant file of the same name."""

BUILT_IN = (
    "QuadTank-v0",
    "QuadTankMinPhase-v0",
    "QuadTankNonMinPhase-v0",
    "QuadTankDelay-v0",
    "QuadTankInteracting-v0",
    "QuadTankStateCoupled-v0",
    "TwoTank-v0",
)
CUSTOM = "Tank-v0"
