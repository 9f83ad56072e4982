"""The environment ids and the scenarios' names. Each built-in id has a plant file of the same name."""

BUILT_IN = (
    "QuadTank-v0",
    "QuadTankMinPhase-v0",
    "QuadTankNonMinPhase-v0",
    "QuadTankDelay-v0",
    "QuadTankInteracting-v0",
    "QuadTankStateCoupled-v0",
    "TwoTank-v0",
)
# Plants that the commands and `fit` accept by name. They have no Gymnasium id and no reference results.
TEMPLATES = ("OneTank", "CascadedTanks", "CascadedTanksTwoSensors", "CoupledTanks", "ThreeTanks", "QuadTankTwoSensors")
# The environment that takes its plant from the user.
CUSTOM = "Tank-v0"
# The scenarios that exist for every plant.
GENERATED = ("standard", "mismatch", "faults", "hardware", "regulation", "tracking", "limits")
