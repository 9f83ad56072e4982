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
# Plants that serve as an ENV and for `fit`, and have no Gymnasium id and no reference results.
TEMPLATES = ("OneTank", "CascadedTanks", "CascadedTanksTwoSensors", "CoupledTanks", "ThreeTanks", "QuadTankTwoSensors")
CUSTOM = "Tank-v0"
