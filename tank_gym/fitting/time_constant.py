"""How fast a plant responds."""

import numpy as np

from tank_gym.plant import Plant

_MIN_DECAY_RATE = 1e-12  # 1/s; a tank without an outlet has a pole at 0


def slowest_time_constant(plant: Plant) -> float:
    """In s, at the operating point."""
    poles = np.linalg.eigvals(plant.linearize().A)
    slowest_decay_rate = float(np.abs(poles.real).min())
    return 1 / max(slowest_decay_rate, _MIN_DECAY_RATE)
