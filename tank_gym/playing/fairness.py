"""Giving a policy the score that it earns on each episode alone, however it was written."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure
from tank_gym.playing.rollout import Rollout, join, play, play_single
from tank_gym.policies import Controller
from tank_gym.policies.registry import is_shipped

MEMORY = "it has no reset() and does not repeat an episode, so it is random or carries a memory between episodes"
ONE_BY_ONE = "played one episode at a time, since it scores differently in a batch"
UNCHECKED = "it takes only whole batches, so its episodes may affect each other"

_SAME_SCORE = 1e-4  # a matrix product rounds differently in a batch
_SHAPE_STEPS = 2  # a policy that cannot take the shape of its observation fails within these

Tick = Callable[[], object] | None


def play_fairly(setup: Setup, policy: Controller, seeds: Sequence[int], on_step: Tick = None) -> Rollout:
    """A policy that says it takes batches gets one, and is then checked on a few episodes alone."""
    batched, lacks_reset = getattr(policy, "batched", None), getattr(policy, "lacks_reset", False)

    def alone(chosen: Sequence[int]) -> Rollout | None:
        return _play_alone(setup, policy, chosen, on_step)

    if batched:
        rollout = play(setup, policy, seeds, on_step=on_step)
    elif batched is not None:
        rollout = join([play_single(setup, policy, seed, on_step) for seed in seeds])
    else:
        return alone(seeds) or _noted(_play_whole(setup, policy, seeds, on_step), UNCHECKED)
    if is_shipped(type(policy)) or not (batched or (lacks_reset and len(seeds) > 1)):
        return rollout
    # Both ends, which a wrong index hits, and the calmest episode, which the others disturb most.
    lanes = sorted({0, len(seeds) - 1, int(rollout.metrics["iae"].argmin())}, reverse=True)
    sample = [seeds[lane] for lane in lanes]
    if (again := alone(sample)) is None:
        return _noted(rollout, UNCHECKED if batched else MEMORY)
    if not batched:
        return rollout if np.array_equal(again.actions, rollout.actions[lanes]) else _noted(rollout, MEMORY)
    if np.allclose(again.metrics["iae"], rollout.metrics["iae"][lanes], rtol=_SAME_SCORE):
        return rollout
    if lacks_reset and not np.array_equal(again.actions, (alone(sample) or again).actions):
        return _noted(rollout, MEMORY)
    return _noted(alone(seeds) or rollout, ONE_BY_ONE)


def _play_alone(setup: Setup, policy: Controller, seeds: Sequence[int], on_step: Tick) -> Rollout | None:
    """Each episode on single observations, or else on batches of one. None if the policy takes neither."""
    for one in (
        lambda seed: play_single(setup, policy, seed, on_step),
        lambda seed: play(setup, policy, [seed], on_step=on_step),
    ):
        try:
            first = one(seeds[0])
        except PolicyFailure as failure:
            if failure.step is None or failure.step >= _SHAPE_STEPS:
                raise
        else:
            return join([first, *map(one, seeds[1:])])
    return None


def _play_whole(setup: Setup, policy: Controller, seeds: Sequence[int], on_step: Tick) -> Rollout:
    """The last resort. If it fails too, the failure on one observation is the one that helps."""
    with contextlib.suppress(PolicyFailure):
        return play(setup, policy, seeds, on_step=on_step)
    return join([play_single(setup, policy, seed, on_step) for seed in seeds])


def _noted(rollout: Rollout, remark: str) -> Rollout:
    return replace(rollout, note="; ".join(filter(None, [rollout.note, remark])))
