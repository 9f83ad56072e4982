"""Giving a policy the score that it earns on each episode alone, however it was written."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure
from tank_gym.playing.rollout import SHAPE_STEPS, Rollout, join, play, play_single
from tank_gym.policies import Controller
from tank_gym.policies.registry import is_shipped

MEMORY = "it does not repeat an episode, so it is random or carries a memory between episodes"
ONE_BY_ONE = "played one episode at a time, since it scores differently in a batch"
UNCHECKED = "it takes only whole batches, so its episodes may affect each other"

_SAME_SCORE = 1e-4  # a matrix product rounds differently in a batch

Tick = Callable[[], object] | None


def play_fairly(setup: Setup, policy: Controller, seeds: Sequence[int], on_step: Tick = None) -> Rollout:
    """A policy that says it takes batches gets one. A user's policy then plays a few episodes again, alone."""
    if is_shipped(type(policy)):
        return play(setup, policy, seeds, on_step=on_step)
    rollout = _play_and_check(setup, policy, seeds, on_step)
    return _noted(rollout, rollout.hint)


def _play_and_check(setup: Setup, policy: Controller, seeds: Sequence[int], on_step: Tick) -> Rollout:
    batched = getattr(policy, "batched", None)

    def alone(chosen: Sequence[int]) -> Rollout | None:
        return _play_alone(setup, policy, chosen, on_step)

    if batched:
        rollout = play(setup, policy, seeds, on_step=on_step)
    elif batched is not None:
        rollout = join([play_single(setup, policy, seed, on_step) for seed in seeds])
    elif each_alone := alone(seeds):
        rollout = each_alone
    else:
        return _noted(_play_whole(setup, policy, seeds, on_step), UNCHECKED)
    if not batched and len(seeds) == 1:
        return rollout

    # Both ends, which a wrong index hits, and the calmest episode, which the others disturb most.
    lanes = sorted({0, len(seeds) - 1, int(rollout.metrics["iae"].argmin())}, reverse=True)
    sample = [seeds[lane] for lane in lanes]
    try:
        again = alone(sample)
    except PolicyFailure:
        if batched:
            raise
        return rollout  # a program may end by itself after as many episodes as it was told
    if again is None:
        return _noted(rollout, UNCHECKED if batched else MEMORY)
    if not batched:
        return rollout if np.array_equal(again.actions, rollout.actions[lanes]) else _noted(rollout, MEMORY)
    if np.allclose(again.metrics["iae"], rollout.metrics["iae"][lanes], rtol=_SAME_SCORE):
        return rollout
    repeats = np.array_equal(again.actions, (alone(sample) or again).actions)
    if not repeats and getattr(policy, "lacks_reset", False):
        return _noted(rollout, MEMORY)  # which one episode would hand to the next, if they were played in turn
    one_by_one = _noted(alone(seeds) or rollout, ONE_BY_ONE)
    return one_by_one if repeats else _noted(one_by_one, MEMORY)


def _play_alone(setup: Setup, policy: Controller, seeds: Sequence[int], on_step: Tick) -> Rollout | None:
    """Each episode on single observations, or else on batches of one. None if the policy takes neither."""
    for one in (
        lambda seed: play_single(setup, policy, seed, on_step),
        lambda seed: play(setup, policy, [seed], on_step=on_step),
    ):
        try:
            first = one(seeds[0])
        except PolicyFailure as failure:
            if failure.step is None or failure.step >= SHAPE_STEPS:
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
