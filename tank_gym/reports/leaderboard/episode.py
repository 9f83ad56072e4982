"""A board's first episode, as the best policies and the user's own played it. Of several runs, the first."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure
from tank_gym.playing.trajectory import Trajectory, replay
from tank_gym.policies import registry
from tank_gym.policies.factory import obstacle
from tank_gym.reports.leaderboard.axes import Axis
from tank_gym.reports.leaderboard.ranking import Ranking
from tank_gym.reports.plots import thin
from tank_gym.results.board import Score
from tank_gym.scoring.jobs import Job

BEST = 3
MOST_OWN = 5
_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 336, 22, 158
_BUCKETS = 90
_TOLERANCE = 0.05  # of IAE; a chattering law magnifies one machine's rounding


class Panel(NamedTuple):
    title: str
    x: Axis
    y: Axis
    curves: list[tuple[int, str]]  # a policy's place in `policies`, and the points of its line
    setpoint: str | None


class Episode(NamedTuple):
    policies: list[str]
    panels: list[Panel]
    left_out: dict[str, list[str]]  # policies by the reason


class _NotDrawn(Exception):
    """Why a policy has no curve."""


def first_episode(ranking: Ranking, seconds: float) -> Episode:
    """`seconds` is the longest that a reference policy may take, going by its recorded speed."""
    setup, seed = ranking.board.setup, ranking.board.seeds[0]
    runs: dict[str, Trajectory] = {}
    left_out: dict[str, list[str]] = {}
    own = 0
    for score in (row.score for row in ranking.rows if row.rank):
        if len(runs) >= BEST and score.reference:
            continue
        try:
            if own >= MOST_OWN:
                raise _NotDrawn("too many lines")
            runs[score.policy] = _trajectory(score, setup, seed, seconds)
            own += not score.reference
        except _NotDrawn as reason:
            left_out.setdefault(str(reason), []).append(score.policy)
    return Episode(list(runs), list(_panels(list(runs.values()))) if runs else [], left_out)


def _trajectory(score: Score, setup: Setup, seed: int, seconds: float) -> Trajectory:
    first = score.finished_runs[0]
    if first.actions is not None:
        return replay(setup, [seed], first.actions[:1])[0]
    # A name from a user's file is never run, even when it is the name of an installed policy.
    if not score.reference:
        raise _NotDrawn("no recorded actions")
    if score.seconds_per_step * setup.steps > seconds:
        raise _NotDrawn("too slow to play for this page")
    name = registry.Registered(score.policy)
    if name not in registry.registered() or obstacle(name, setup.task) is not None:
        raise _NotDrawn("not installed")
    rollout = Job(setup, name, [seed]).run(lambda: None)
    recorded = first.metrics["iae"][0]
    if isinstance(rollout, PolicyFailure) or not math.isclose(rollout.metrics["iae"][0], recorded, rel_tol=_TOLERANCE):
        raise _NotDrawn("the installed version does not repeat its score")
    return replay(setup, [seed], rollout.actions)[0]


def _panels(runs: list[Trajectory]) -> Iterator[Panel]:
    first, plant = runs[0], runs[0].plant
    best_on_top = list(enumerate(runs))[::-1]
    for name, tank, setpoint in zip(plant.controlled_names, plant.controlled, first.setpoints.T, strict=True):
        yield _panel(f"level {name} (cm)", first.time, {n: run.levels[:, tank] for n, run in best_on_top}, setpoint)
    calmest_on_top = sorted(best_on_top, key=lambda entry: -entry[1].metrics["pump_travel"])
    for column, (name, pump) in enumerate(plant.spec.pumps.items()):
        yield _panel(f"pump {name} ({pump.unit})", first.time, {n: run.pumps[:, column] for n, run in calmest_on_top})


def _panel(title: str, time: Array, signals: dict[int, Array], setpoint: Array | None = None) -> Panel:
    everything = [*signals.values(), *([] if setpoint is None else [setpoint])]
    x = Axis(time[0], time[-1], _LEFT, _RIGHT)
    y = Axis.linear(min(map(min, everything)), max(map(max, everything)), _BOTTOM, _TOP)

    def points(values: Array) -> str:
        times, kept = thin(time, values, _BUCKETS)
        return " ".join(f"{across:g},{down:g}" for across, down in zip(x(times), y(kept), strict=True))

    curves = [(place, points(values)) for place, values in signals.items()]
    return Panel(title, x, y, curves, None if setpoint is None else points(setpoint))
