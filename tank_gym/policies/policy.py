"""The one interface of every controller."""

from collections.abc import Mapping
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.errors import InputError
from tank_gym.policies.gains import Budget, Gain, check_gains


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

    _budget: ClassVar[Budget] = Budget()
    _first_release: ClassVar[Mapping[str, float]] = {}
    """Gains whose defaults have changed, as they were for a version 1 file that `tune` wrote."""

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        self.task = task
        self.gains = check_gains(self.declare_gains(task), gains or {})
        self._started = False

    @classmethod
    def declare_gains(cls, task: Task) -> dict[str, Gain]:
        """The gains, with their defaults and ranges on this task."""
        return {}

    @classmethod
    def stored_gains(cls, task: Task, which: str) -> Mapping[str, Any]:
        """The "tuned" or the "paper" gains for this task. A gain that is left out has its default."""
        if which == "paper":
            raise InputError(f"{cls.__name__} has no gains from a paper. Leave out gains=, or give your own.")
        return {}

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
        return self._act(self.task.read(observation))

    def _act(self, reading: Reading) -> Array:
        if not self._started:
            self.start(reading)
            self._started = True
        return self.task.action(self.control(reading))
