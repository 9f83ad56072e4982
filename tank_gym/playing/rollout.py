"""Playing a policy on a batch of episodes."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure, described
from tank_gym.playing.units import unit_hint
from tank_gym.policies.adapters import Controller
from tank_gym.policies.preparation import Effort, effort_of, note_of, training_of

SHAPE_STEPS = 2  # a policy that cannot take the shape of its observation fails within these
_BATCH_HINT = "If it handles one observation at a time, give it `batched = False`."
_LARGEST_ANSWER = 1e30  # which float32 holds


@dataclass(frozen=True)
class Rollout:
    metrics: dict[str, Array]  # a value for each episode
    actions: Array  # float32 [episode, step, pump]
    seconds_per_step: float
    note: str = ""
    sources: Mapping[str, str] = field(default_factory=dict)  # a digest of each file that the policy read
    trained: bool = False  # whether the policy came from a training run
    effort: Effort | None = None
    hint: str = ""  # if its answers seem to be in the wrong unit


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
    hints = [part.hint for part in parts]
    hint = max(hints, key=hints.count)  # one hard episode is no sign of a wrong unit
    return replace(parts[0], metrics=metrics, actions=actions, seconds_per_step=float(seconds), note=note, hint=hint)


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
    answers = np.empty((setup.steps, *shape), np.float32)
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
        except PolicyFailure:
            raise  # already in words for a table
        except (Exception, SystemExit) as error:
            could_be_scalar_code = batch and isinstance(error, ValueError | TypeError | IndexError)
            hint = getattr(policy, "hint", "") or (_BATCH_HINT if could_be_scalar_code else "")
            message = described(error, f"at step {step}")
            raise PolicyFailure(f"{message} {hint}" if hint and step < SHAPE_STEPS else message, step) from error
        thinking += time.perf_counter() - began
        if action.shape != shape:
            message = f"its action at step {step} has the shape {action.shape}, not {shape}."
            raise PolicyFailure(f"{message} {_BATCH_HINT}" if batch else message, step)
        if not np.isfinite(action).all():
            if not forgiving:
                raise PolicyFailure(f"its action at step {step} holds NaN or infinity.")
            broken |= ~np.isfinite(action).all(axis=-1)
            action = np.nan_to_num(action)
        answers[step] = np.minimum(np.maximum(action, -_LARGEST_ANSWER), _LARGEST_ANSWER)
        observations, _ = simulation.step(answers[step])
        if on_step:
            on_step()
    metrics = {name: np.where(broken, np.inf, values) for name, values in simulation.metrics().items()}
    metrics |= {name: counts for name, counts in _counts(policy, len(seeds)).items() if name not in metrics}
    by_episode = answers.reshape(setup.steps, len(seeds), -1).transpose(1, 0, 2)
    return Rollout(
        metrics,
        np.clip(by_episode, -1, 1),
        thinking / (setup.steps * len(seeds)),
        note_of(policy, setup.task),
        trained=bool(training_of(policy)),
        effort=effort_of(policy),
        hint="" if forgiving else unit_hint(by_episode, setup.plant),
    )


def _counts(policy: Controller, lanes: int) -> dict[str, Array]:
    try:
        given = policy.counts().items() if hasattr(policy, "counts") else ()
        return {str(name): np.broadcast_to(np.asarray_chkfinite(counts, float), lanes) for name, counts in given}
    except Exception as error:
        raise PolicyFailure(described(error, "in its counts()")) from error
