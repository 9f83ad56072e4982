"""The one interface of every controller."""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.errors import InputError
from tank_gym.files import PathLike
from tank_gym.policies.aids import USUAL_AIDS, Aid, aids_named
from tank_gym.policies.aids.backlash import Gap, Slack
from tank_gym.policies.gains import Gain, Tuning, check_gains
from tank_gym.policies.samples import SampleHold

P = TypeVar("P")


class Policy:
    """Maps one observation to an action, or a batch of them to a batch of actions.

    A subclass writes `control` in physical units, and `start` if it has a memory. Both must broadcast: the last
    axis of a reading or a gain is the tanks, loops or pumps, and a batch adds an axis in front. The constructor
    raises `NotApplicable` on a plant that the policy does not fit.
    """

    note = ""
    """What a leaderboard should say about this policy."""

    batched = True
    """Whether `start` and `control` take a batch."""

    _tuning: Tuning | None = None  # how its gains were found, if `make_policy` knows
    _aid_gains: Mapping[type[Aid], Array] = {}  # of the aids that are on

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        self.task = task
        own = self.declare_gains(task)
        values = check_all_gains(type(self), task, own, gains or {})
        self.gains = {name: values[name] for name in own}
        self._aid_gains = {
            aid: values[aid.gain_name]
            for aid in _aids_of(type(self), task, own)
            if aid.gain_name in values and np.any(values[aid.gain_name])
        }
        self._started = False

    @classmethod
    def declare_gains(cls, task: Task) -> dict[str, Gain]:
        """The gains, with their defaults and ranges on this task."""
        return {}

    @classmethod
    def declare_aids(cls, task: Task) -> Collection[str]:
        """The aids that the policy may get: by default "anticipation", "filter", "gap" and "slack".

        Add "observer" to get every tank's level in `reading.levels`, with an estimate where there is no sensor.
        """
        acts_through_control = cls.control is not Policy.control
        return USUAL_AIDS if acts_through_control else ()

    @classmethod
    def stored_gains(cls, task: Task, which: str) -> Mapping[str, Any]:
        """The "tuned" or the "paper" gains for this task. A gain that is left out has its default."""
        if which == "paper":
            raise InputError(f"{cls.__name__} has no gains from a paper. Leave out gains=, or give your own.")
        return {}

    @classmethod
    def stored_runs(cls, task: Task, which: str) -> Sequence[PathLike]:
        """The agent files of a registered policy that ships several training runs. Scoring plays them as one entry."""
        return ()

    def reset(self) -> None:
        """Forget the last episode."""
        self._started = False

    def start(self, reading: Reading) -> None:
        """Set up the memory from an episode's first reading."""

    def control(self, reading: Reading) -> ArrayLike:
        """The pump settings in their own units. They saturate at the pumps' limits."""
        raise NotImplementedError(f"{type(self).__name__} must define control(reading).")

    def counts(self) -> Mapping[str, ArrayLike]:
        """Events to report with the scores, such as solver failures: a count for each lane."""
        return {}

    def __call__(self, observation: ArrayLike) -> Array:
        if not self._started:
            self._hold_samples = SampleHold(self.task)
        reading = self.task.read(self._hold_samples(observation))
        last_settings = reading.pumps.copy(order="K")
        if not self._started:
            self._aids = [aid(self.task, gain, reading) for aid, gain in self._aid_gains.items()]
        for aid in self._aids:
            reading = aid.reading(reading)
        if not self._started:
            self.start(reading)
            self._started = True
        settings = np.asarray(self.control(reading))
        for aid in self._aids:
            settings = aid.settings(settings, last_settings)
        return self.task.action(settings)


def aid_gains(kind: type[Policy], task: Task, own: Collection[str], optional: bool = True) -> dict[str, Gain]:
    """The gains of the aids that can act on a policy with the gains `own`. Without `optional`, of those it needs."""
    aids = [aid for aid in _aids_of(kind, task, own) if optional or not aid.optional]
    return {aid.gain_name: gain for aid in aids if (gain := aid.declare_gain(task))}


def check_all_gains(
    kind: type[Policy], task: Task, own: Mapping[str, Gain], given: Mapping[str, Any]
) -> dict[str, Array]:
    """A policy's own gains and its aids', checked. The gain of an aid that can do nothing on this task is dropped."""
    declared = {**own, **aid_gains(kind, task, own)}
    idle = {aid.gain_name for aid in _aids_of(kind, task, own)} - declared.keys()
    return check_gains(declared, {name: value for name, value in given.items() if name not in idle})


def without_backlash(policy: P) -> P:
    """A policy's copy without the aids "gap" and "slack". Anything else is returned as it is."""
    if not isinstance(policy, Policy) or not {Gap, Slack} & policy._aid_gains.keys():
        return policy
    linear = copy.copy(policy)
    linear._aid_gains = {aid: gain for aid, gain in policy._aid_gains.items() if aid not in (Gap, Slack)}
    return linear


def aids_in_use(policy: Policy) -> list[str]:
    return [aid.describe(policy.task) for aid in policy._aid_gains]


def _aids_of(kind: type[Policy], task: Task, own: Collection[str]) -> list[type[Aid]]:
    """A policy that has a gain with an aid's name keeps it, and does without that aid."""
    return [aid for aid in aids_named(kind.declare_aids(task)) if aid.gain_name not in own]
