"""The scores of several policies on the same episodes."""

from dataclasses import dataclass, field

import numpy as np

from tank_gym.arrays import Array


@dataclass(frozen=True)
class Score:
    policy: str
    metrics: dict[str, Array] = field(default_factory=dict)
    seconds_per_step: float = 0.0
    failure: str | None = None


@dataclass(frozen=True)
class Results:
    title: str
    scores: list[Score]

    def __getitem__(self, policy: str) -> Score:
        return {score.policy: score for score in self.scores}[policy]

    def __str__(self) -> str:
        columns = ("itae", "iae", "ise", "pump_travel")
        lines = [self.title, f"{'rank':<6}{'policy':<24}" + "".join(f"{name:>14}" for name in columns)]
        played = sorted((s for s in self.scores if not s.failure), key=lambda s: float(np.mean(s.metrics["iae"])))
        for rank, score in enumerate(played, 1):
            means = "".join(f"{np.mean(score.metrics[name]):>14,.1f}" for name in columns)
            lines.append(f"{rank:<6}{score.policy:<24}{means}")
        return "\n".join(lines + [f"{s.policy} failed: {s.failure}" for s in self.scores if s.failure])
