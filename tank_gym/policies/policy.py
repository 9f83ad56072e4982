"""The base class of every controller."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.errors import InputError
from tank_gym.files import PathLike
from tank_gym.policies.aids import USUAL_AIDS, Aid, aids_named
from tank_gym.policies.aids.backlash import Gap, Slack
from tank_gym.policies.declared_gains import Gain, check_gains
from tank_gym.policies.gains import Tuning
from tank_gym.policies.samples import SampleHold

P = TypeVar("P")


class Policy:
    """The base class of a controller. It maps an observation to an action, or a batch of them to a batch of actions.

    A subclass defines `control`, which works in physical units. It defines `start` if it has a memory, and
    `declare_gains` if it has gains.

    Scoring plays many episodes at once, so `start` and `control` must broadcast. The last axis of a reading or a gain
    is the tanks, loops or pumps, and a batch adds an axis for the episodes in front. So index with `[..., i]`, reduce
    with `axis=-1`, and use `np.where` in place of `if`. Or else set `batched = False`.

    Parameters
    ----------
    task : Task
        All that the policy may know: the nominal plant, the period, the limits and the prices.
    gains : mapping, optional
        Values for the declared gains and for those of the aids, by name. A gain that is left out has its default.

    Attributes
    ----------
    task : Task
        The task that it was built for.
    gains : dict of ndarray
        The value of each declared gain. During tuning, a tuned gain has a row for each episode.
    note : str
        What a leaderboard should say about this policy.
    batched : bool
        Whether `start` and `control` take a batch. If not, the episodes are played one by one, and the policy cannot
        be tuned.

    Raises
    ------
    NotApplicable
        If the policy does not fit the plant. A subclass raises it in `declare_gains` or in its constructor.

    Examples
    --------
    >>> import gymnasium as gym
    >>> from tank_gym import Gain, Policy, make_policy
    >>> class Proportional(Policy):
    ...     @classmethod
    ...     def declare_gains(cls, task):
    ...         return {"kp": Gain(2.0, low=0.1, high=50)}
    ...
    ...     def control(self, reading):
    ...         return self.task.plant.operating_pumps + self.gains["kp"] * reading.errors
    >>> env = gym.make("TwoTank-v0")
    >>> policy = make_policy(Proportional, env, gains={"kp": 5.0})
    >>> observation, info = env.reset(seed=0)
    >>> env.action_space.contains(policy(observation))
    True
    """

    note = ""
    batched = True

    _tuning: Tuning | None = None  # how its gains were found, if `make_policy` knows
    _aid_gains: Mapping[type[Aid], Array] = {}  # the gain of each aid that is on

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        self.task = task
        declared = self.declare_gains(task)
        values = check_all_gains(type(self), task, declared, gains or {})
        self.gains = {name: values[name] for name in declared}
        self._aid_gains = {
            aid: values[aid.gain_name]
            for aid in _aids_of(type(self), task, declared)
            if aid.gain_name in values and np.any(values[aid.gain_name])
        }
        self._started = False

    @classmethod
    def declare_gains(cls, task: Task) -> dict[str, Gain]:
        """Name the policy's gains. Raise `NotApplicable` here on a plant that the policy does not fit.

        Parameters
        ----------
        task : Task
            The defaults and the ranges may depend on it.

        Returns
        -------
        gains : dict of Gain
            By name. Their values arrive in `self.gains`. The base class has none.
        """
        return {}

    @classmethod
    def declare_aids(cls, task: Task) -> Collection[str]:
        """Name the aids that the policy may get.

        An aid is a block between the environment and `control`, with one gain that is tuned with the policy's own.

        - "anticipation" shows the set-points early, where the scenario has a preview.
        - "filter" is a low-pass filter on the measured levels.
        - "gap" is backlash on the measured levels, and "slack" is backlash on the pump settings.
        - "observer" puts every tank's level in `reading.levels`, with an estimate where there is no sensor.

        The first four are off until their gain is above zero. The observer is on wherever a tank has no sensor.

        Parameters
        ----------
        task : Task
            The choice may depend on it.

        Returns
        -------
        names : collection of str
            By default, all but "observer". A class that does not define `control` gets none.
        """
        defines_control = cls.control is not Policy.control
        return USUAL_AIDS if defines_control else ()

    @classmethod
    def stored_gains(cls, task: Task, which: str) -> Mapping[str, Any]:
        """Give the gains that come with the policy.

        Parameters
        ----------
        task : Task
            The task that the gains are for.
        which : str
            "tuned", "paper", or the name of a generated scenario for the gains that were tuned for it.

        Returns
        -------
        gains : mapping
            Values by name. A gain that is left out has its default. The base class gives none, and refuses "paper".
        """
        if which == "paper":
            raise InputError(f"{cls.__name__} has no gains from a paper. Leave out gains=, or give your own.")
        return {}

    @classmethod
    def stored_runs(cls, task: Task, which: str) -> Sequence[PathLike]:
        """Give the training runs that come with an installed policy.

        If there are several, scoring plays each, and shows them as one row with several seeds.

        Parameters
        ----------
        task : Task
            The task that the agents are for.
        which : str
            What follows the @ in the policy's name, or else "tuned".

        Returns
        -------
        paths : sequence of paths
            The agent's file of each run. The base class gives none.
        """
        return ()

    def reset(self) -> None:
        """Forget the last episode, so that the next observation goes to `start`. Call it before each episode."""
        self._started = False

    def start(self, reading: Reading) -> None:
        """Set up the memory for an episode, such as an integral.

        Parameters
        ----------
        reading : Reading
            The episode's first reading. `control` gets the same one next.
        """

    def control(self, reading: Reading) -> ArrayLike:
        """Compute the pump settings for one period. Every subclass defines this.

        Parameters
        ----------
        reading : Reading
            The levels, set-points, errors and last pump settings, in physical units.

        Returns
        -------
        settings : array_like
            `[..., pump]`, in the pumps' own units. Values beyond a pump's limits saturate.
        """
        raise NotImplementedError(f"{type(self).__name__} must define control(reading).")

    def counts(self) -> Mapping[str, ArrayLike]:
        """Report events with the scores, such as solver failures. Scoring asks for them when the episodes end.

        Returns
        -------
        counts : mapping
            By name, one number or one for each episode of the batch. They are added to `Score.metrics`.
        """
        return {}

    def __call__(self, observation: ArrayLike) -> Array:
        """Compute the action for one period, through the aids and `control`.

        Parameters
        ----------
        observation : array_like
            One observation, or a batch with a row for each episode. An entry that is NaN or infinite is replaced by
            its last good value.

        Returns
        -------
        action : ndarray
            `[..., pump]`, as float32 from -1 to 1.
        """
        if not self._started:
            self._hold_samples = SampleHold(self.task)
        reading = self.task.read(self._hold_samples(observation))
        last_settings = reading.pumps.copy(order="K")  # `control` may change the reading in place
        if not self._started:
            self._aids = [aid(self.task, gain, reading) for aid, gain in self._aid_gains.items()]
        for aid in self._aids:
            reading = aid.adjust_reading(reading)
        if not self._started:
            self.start(reading)
            self._started = True
        settings = np.asarray(self.control(reading))
        for aid in self._aids:
            settings = aid.adjust_settings(settings, last_settings)
        return self.task.action(settings)


def is_policy_class(candidate: object) -> TypeGuard[type[Policy]]:
    return isinstance(candidate, type) and issubclass(candidate, Policy)


def aid_gains(policy_class: type[Policy], task: Task, own: Collection[str], optional: bool = True) -> dict[str, Gain]:
    """The declared gains of the aids that can act on this task.

    `own` names the policy's own gains. If `optional` is false, only the aids that the policy needs are included.
    """
    gains = {}
    for aid in _aids_of(policy_class, task, own):
        if aid.optional and not optional:
            continue
        gain = aid.declare_gain(task)
        if gain is not None:
            gains[aid.gain_name] = gain
    return gains


def check_all_gains(
    policy_class: type[Policy], task: Task, own: Mapping[str, Gain], given: Mapping[str, Any]
) -> dict[str, Array]:
    """Check the values of a policy's own gains and of its aids' gains.

    A value for an aid that can do nothing on this task is ignored, so that one gains file serves several scenarios.
    """
    declared = {**own, **aid_gains(policy_class, task, own)}
    ignored = {aid.gain_name for aid in _aids_of(policy_class, task, own)} - declared.keys()
    return check_gains(declared, {name: value for name, value in given.items() if name not in ignored})


def without_backlash(policy: P) -> P:
    """A copy of a policy without the aids "gap" and "slack". One that has neither is returned as it is."""
    if not isinstance(policy, Policy):
        return policy
    other_aids = {aid: gain for aid, gain in policy._aid_gains.items() if aid not in (Gap, Slack)}
    if len(other_aids) == len(policy._aid_gains):
        return policy
    copied = copy.copy(policy)
    copied._aid_gains = other_aids
    return copied


def aids_in_use(policy: Policy) -> list[str]:
    return [aid.describe(policy.task) for aid in policy._aid_gains]


def _aids_of(policy_class: type[Policy], task: Task, own: Collection[str]) -> list[type[Aid]]:
    """The declared aids, without any whose gain has the same name as one of the policy's `own` gains."""
    return [aid for aid in aids_named(policy_class.declare_aids(task)) if aid.gain_name not in own]
