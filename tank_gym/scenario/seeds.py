"""Which episodes serve which purpose. The ranges never overlap.

Every seed below `TUNING` is free for training, as is every seed that follows another without being asked for.
"""

from numbers import Integral

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError, check_count, unknown
from tank_gym.scenario import randomness

TUNING = 10**12
VALIDATION = 2 * 10**12
TEST = 3 * 10**12
_SPLITS = {"test": TEST, "validation": VALIDATION}
UNSEEDED = 2**62
MAX_SEED = 2**63 - 1
MAX_EPISODES = 100_000
MAX_SEED_BASE = 10**13


def scoring_seeds(episodes: int, seed_base: int = 0, split: str = "test") -> list[int]:
    """The test or the validation episodes. Each `seed_base` gives its own test episodes, and 0 the public ones."""
    if not isinstance(split, str) or split not in _SPLITS:
        raise InputError(unknown("split", split, _SPLITS))
    if seed_base and split != "test":
        raise InputError("seed_base chooses private test episodes. Leave it out with split='validation'.")
    first = _SPLITS[split] + MAX_EPISODES * check_count("seed_base", seed_base, 0, MAX_SEED_BASE)
    return list(range(first, first + check_count("episodes", episodes, 1, MAX_EPISODES)))


def episode_of(seed: object) -> int:
    """The episode of any seed that Gymnasium allows, as an int64. Those past `MAX_SEED` take the negative ones."""
    if not isinstance(seed, Integral) or isinstance(seed, bool) or int(seed) < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed) if int(seed) <= MAX_SEED else int(seed) % 2**63 - 2**63


def successors(seeds: Array) -> Array:
    """The episodes that follow these when `reset` gets no seed."""
    high, low = (randomness.uniform(seeds, randomness.SUCCESSOR, 2) * 2**31).astype(np.int64).T
    return UNSEEDED + (high << 31) + low
