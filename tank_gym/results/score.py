"""One policy's result on a set of episodes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tank_gym.arrays import Array
from tank_gym.playing.rollout import Rollout
from tank_gym.policies import Effort
from tank_gym.policies.preparation import join_remarks, split_remarks

_AGREEMENT = 1e-3  # the relative difference in IAE within which two scores count as the same


@dataclass(frozen=True, eq=False)
class Score:
    """One policy's result on a set of episodes. You get one from `results[policy]`.

    Attributes
    ----------
    policy : str
        The policy's name.
    metrics : dict of ndarray
        For each metric, such as "objective", "iae" or "pump_travel", a value for each episode. With several runs, it
        is their mean. Empty if the policy failed.
    seconds_per_step : float
        The policy's own time for one step of one episode.
    failure : str or None
        Why the policy failed, or None if it finished every episode.
    note : str
        Remarks for a leaderboard, such as the aids that the policy used.
    actions : ndarray or None
        `[episode, step, pump]`, as float32 from -1 to 1. None for a failure or a reference result. With several runs
        it is None too, and each run has its own.
    reference : bool
        Whether it is a reference result, which ships with tank-gym and was not played in this run.
    runs : tuple of Score
        The score of each training run, where several are one entry. Otherwise empty.
    seeds : int
        How many training runs it covers. It is 0 for a policy that was not trained, or where that is unknown.
    effort : (episodes, steps) or None
        How many different episodes and how many steps its tuning, or one training run, simulated. None if unknown.

    Examples
    --------
    >>> import tank_gym
    >>> score = tank_gym.evaluate("pi", "TwoTank-v0", episodes=2)["pi"]
    >>> score.failure is None
    True
    >>> score.metrics["iae"].shape
    (2,)
    """

    policy: str
    metrics: dict[str, Array] = field(default_factory=dict)
    seconds_per_step: float = 0.0
    failure: str | None = None
    note: str = ""
    actions: Array | None = field(default=None, repr=False)
    reference: bool = False
    runs: tuple[Score, ...] = field(default=(), repr=False)
    seeds: int = 0
    effort: Effort | None = None

    @classmethod
    def of(cls, policy: str, rollout: Rollout) -> Score:
        """Make the score of episodes that were just played.

        Parameters
        ----------
        policy : str
            The policy's name.
        rollout : Rollout
            What it did and scored.

        Returns
        -------
        score : Score
        """
        return cls(
            policy,
            metrics=rollout.metrics,
            seconds_per_step=rollout.seconds_per_step,
            note=rollout.note,
            actions=rollout.actions,
            seeds=1 if rollout.trained else 0,
            effort=rollout.effort,
        )

    @classmethod
    def together(cls, policy: str, runs: Sequence[Score]) -> Score:
        """Make one entry from several training runs.

        Parameters
        ----------
        policy : str
            The entry's name.
        runs : sequence of Score
            On the same episodes. A run that failed is left out of the means, and is named in the note.

        Returns
        -------
        score : Score
            A failure only if every run failed.
        """
        finished = [run for run in runs if not run.failure]
        if not finished:
            return cls(policy, failure=runs[0].failure, runs=tuple(runs))
        remarks = _remarks_on_runs(runs)
        different_results = {run.metrics["iae"].tobytes() for run in finished}
        if len(different_results) < len(finished):
            remarks.append("some runs score exactly alike, so the interval may be too narrow")
        common_metrics = [name for name in finished[0].metrics if all(name in run.metrics for run in finished)]
        return cls(
            policy,
            metrics={name: np.mean([run.metrics[name] for run in finished], axis=0) for name in common_metrics},
            seconds_per_step=float(np.mean([run.seconds_per_step for run in finished])),
            note=join_remarks(remarks),
            runs=tuple(runs),
            seeds=len(finished),
            effort=finished[0].effort,
        )

    @property
    def finished_runs(self) -> list[Score]:
        """Its runs that did not fail. A score without `runs` counts as one run."""
        runs = self.runs or (self,)
        return [run for run in runs if not run.failure]

    def with_metrics(self, change: Callable[[Array], Array]) -> Score:
        """Make a copy with changed metrics.

        Parameters
        ----------
        change : callable
            It is applied to the array of each metric, in the runs too.

        Returns
        -------
        score : Score
        """
        metrics = {name: change(values) for name, values in self.metrics.items()}
        return replace(self, metrics=metrics, runs=tuple(run.with_metrics(change) for run in self.runs))

    def agrees_with(self, other: Score) -> bool:
        """Compare it with another score.

        Parameters
        ----------
        other : Score
            On the same episodes.

        Returns
        -------
        agrees : bool
            Whether each episode's IAE is the same within 0.1%, or both have the same failure.
        """
        if self.failure or other.failure:
            return self.failure == other.failure
        return np.allclose(self.metrics["iae"], other.metrics["iae"], rtol=_AGREEMENT)


def _remarks_on_runs(runs: Sequence[Score]) -> list[str]:
    """Each remark once. One that does not apply to every run names those to which it does."""
    runs_by_remark: dict[str, list[str]] = {}
    for run in runs:
        remarks = [f"failed and is left out: {run.failure}"] if run.failure else split_remarks(run.note)
        for remark in remarks:
            runs_by_remark.setdefault(remark, []).append(run.policy)
    return [
        remark if len(names) == len(runs) else f"{', '.join(names)} ({remark})"
        for remark, names in runs_by_remark.items()
    ]
