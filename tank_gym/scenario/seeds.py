"""The ranges of seeds for training, tuning, validation and testing. They never overlap.

Training may use every seed below `TUNING`, and every seed from `UNSEEDED` on.
"""

from numbers import Integral

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError, check_count, unknown
from tank_gym.scenario import randomness

# The first seed of each range.
TUNING = 10**12
VALIDATION = 2 * 10**12
TEST = 3 * 10**12
UNSEEDED = 2**62  # the episodes that `reset` plays when it gets no seed

MAX_SEED = 2**63 - 1  # the largest int64
MAX_EPISODES = 100_000  # in one score
MAX_SEED_BASE = 10**13  # keeps every test seed below `UNSEEDED`
_SPLITS = {"test": TEST, "validation": VALIDATION}


def scoring_seeds(episodes: int, seed_base: int = 0, split: str = "test") -> list[int]:
    """The test or the validation episodes. Each `seed_base` gives its own test episodes, and 0 the public ones."""
    if not isinstance(split, str) or split not in _SPLITS:
        raise InputError(unknown("split", split, _SPLITS))
    if seed_base and split != "test":
        raise InputError("seed_base chooses private test episodes. Leave it out with split='validation'.")
    seed_base = check_count("seed_base", seed_base, 0, MAX_SEED_BASE)
    episodes = check_count("episodes", episodes, 1, MAX_EPISODES)
    first = _SPLITS[split] + MAX_EPISODES * seed_base
    return list(range(first, first + episodes))


def episode_of(seed: object) -> int:
    """Check a seed, and map it to an int64. Gymnasium allows any size, so seeds above `MAX_SEED` become negative."""
    if not isinstance(seed, Integral) or isinstance(seed, bool) or int(seed) < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    number = int(seed)
    if number <= MAX_SEED:
        return number
    return number % 2**63 - 2**63


def successors(seeds: Array) -> Array:
    """The episodes that follow these when `reset` gets no seed. They lie between `UNSEEDED` and `MAX_SEED`."""
    # That range needs 62 random bits, which is more than one draw has.
    half_bits = 31
    draws = randomness.uniform(seeds, randomness.SUCCESSOR, 2)
    high, low = (draws * 2**half_bits).astype(np.int64).T
    return UNSEEDED + (high << half_bits) + low
