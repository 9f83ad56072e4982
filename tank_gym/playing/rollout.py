"""Playing a policy on a batch of episodes."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure
from tank_gym.policies.adapters import Controller
from tank_gym.policies.foreign import Foreign
from tank_gym.policies.preparation import Effort, effort_of, note_of, training_of


@dataclass(frozen=True)
class Rollout:
    metrics: dict[str, Array]  # a value for each episode
    actions: Array  # float32 [episode, step, pump]
    seconds_per_step: float
    note: str = ""
    sources: Mapping[str, str] = field(default_factory=dict)  # a digest of each file that the policy read
    trained: bool = False  # whether the policy came from a training run
    effort: Effort | None = None


def play(
    setup: Setup,
    policy: Controller,
    seeds: Sequence[int],
    *,
    forgiving: bool = False,
    on_step: Callable[[], object] | None = None,
) -> Rollout:
    """Play the episodes in one batch. With `forgiving`, a lane whose action is not finite scores infinity."""
    return _play(setup, policy, seeds, (len(seeds),), forgiving, on_step)


def play_single(setup: Setup, policy: Controller, seed: int, on_step: Callable[[], object] | None = None) -> Rollout:
    """Play one episode, whose observations have no batch axis."""
    return _play(setup, policy, [seed], (), False, on_step)


def join(parts: Sequence[Rollout]) -> Rollout:
    metrics = {name: np.concatenate([part.metrics[name] for part in parts]) for name in parts[0].metrics}
    seconds = np.average([part.seconds_per_step for part in parts], weights=[len(part.actions) for part in parts])
    note = "; ".join(dict.fromkeys(remark for part in parts for remark in part.note.split("; ") if remark))
    actions = np.concatenate([part.actions for part in parts])
    return Rollout(metrics, actions, float(seconds), note, trained=parts[0].trained, effort=parts[0].effort)


def _play(
    setup: Setup,
    policy: Controller,
    seeds: Sequence[int],
    batch: tuple[int, ...],
    forgiving: bool,
    on_step: Callable[[], object] | None,
) -> Rollout:
    simulation = setup.simulation(len(seeds))
    observations, _ = simulation.load(setup.episodes(list(seeds)))
    shape = (*batch, len(setup.plant.pump_names))
    actions = np.empty((setup.steps, *shape), np.float32)
    broken, thinking = np.zeros(len(seeds), bool), 0.0
    for step in range(setup.steps):
        began = time.perf_counter()
        try:
            if step == 0:
                policy.reset()
            answer = policy(observations if batch else observations[0])
            if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
                raise TypeError("it returns (action, state). Pass the model itself, or return the action alone.")
            action = np.asarray(answer, float)
        except (Exception, SystemExit) as error:
            if isinstance(policy, Foreign) and isinstance(error, PolicyFailure):
                raise  # it names its own step
            raise PolicyFailure(f"{type(error).__name__} at step {step}: {error}", step) from error
        thinking += time.perf_counter() - began
        if action.shape != shape:
            hint = " If it handles one observation at a time, give it `batched = False`." if batch else ""
            raise PolicyFailure(f"its action at step {step} has the shape {action.shape}, not {shape}.{hint}", step)
        if not np.isfinite(action).all():
            if not forgiving:
                raise PolicyFailure(f"its action at step {step} holds NaN or infinity.")
            broken |= ~np.isfinite(action).all(axis=-1)
            action = np.nan_to_num(action)
        actions[step] = np.minimum(np.maximum(action, -1), 1)
        observations, _ = simulation.step(actions[step])
        if on_step:
            on_step()
    metrics = {name: np.where(broken, np.inf, values) for name, values in simulation.metrics().items()}
    metrics |= {name: counts for name, counts in _counts(policy, len(seeds)).items() if name not in metrics}
    by_episode = actions.reshape(setup.steps, len(seeds), -1).transpose(1, 0, 2)
    seconds = thinking / (setup.steps * len(seeds))
    return Rollout(
        metrics, by_episode, seconds, note_of(policy), trained=bool(training_of(policy)), effort=effort_of(policy)
    )


def _counts(policy: Controller, lanes: int) -> dict[str, Array]:
    try:
        given = policy.counts().items() if hasattr(policy, "counts") else ()
        return {str(name): np.broadcast_to(np.asarray_chkfinite(counts, float), lanes) for name, counts in given}
    except Exception as error:
        raise PolicyFailure(f"{type(error).__name__} in its counts(): {error}") from error
