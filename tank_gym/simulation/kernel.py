"""One control period for every lane."""

import math

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, entry_point
from tank_gym.simulation import hydraulics, pumping, sensing, tally, timeline
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block, Rig, State


@entry_point
def run(
    state: tuple[Array, ...],
    rig: tuple[Array, ...],
    period: int,
    actions: Array,
    observations: Array,
    report: Array,
) -> bool:
    """Play `actions[step, lane]` and fill `report[step, row, lane]`; with no steps, only report the present.

    `period` counts the batch's steps so far. Returns False, with nothing changed, if an action is not finite.
    `state` and `rig` come as plain tuples, which Numba takes in faster.
    """
    finite = True
    for action in actions.flat:
        finite &= math.isfinite(action)
    if not finite:
        return False
    lanes, shared = State(*state), Rig(*rig)
    width = lanes.lanes.shape[-1]
    for number in range(len(lanes.lanes)):
        first = number * width
        b = _block(lanes, shared, number, min(width, len(observations) - first))
        for step in range(max(len(actions), 1)):
            for lane in range(b.n):
                b.scratch[at.SPILLED_BEFORE, 0, lane] = b.lanes[at.SPILLED, lane]
            b.scratch[at.EFFORT, 0, : b.n] = 0.0
            if len(actions):
                _command(b, actions[step, first:])
                _advance(b, period + step)
            else:
                timeline.apply_due_events(b)
            _report(b, report[step], first)
        sensing.observe(b, observations[first:])
    return True


@compiled
def _block(state: State, rig: Rig, k: int, n: int) -> Block:
    parts = (state.tanks[k], state.links[k], state.pumps[k], state.goals[k])
    rest = (state.lanes[k], state.counters[k], state.pipes[k], state.events[k])
    return Block(*((n,) + parts + rest + rig[:]))  # noqa: RUF005 (Numba unpacks only one tuple)


@compiled
def _command(b: Block, actions: Array) -> None:
    work, dt = b.scratch, b.settings[at.DT]
    work[at.SECOND_SPARE, 0, : b.n] = 0.0
    for p in range(b.pumps.shape[1]):
        lowest, highest = b.limits[at.LOWEST, p], b.limits[at.HIGHEST, p]
        per_range, per_power = 1 / (highest - lowest), dt / max(lowest * lowest, highest * highest)
        for lane in range(b.n):
            # Rounded as the action space is, so that a recorded action replays exactly.
            work[at.SPARE, 0, lane] = np.float32(min(max(actions[lane, p], -1.0), 1.0))
        for lane in range(b.n):
            action = work[at.SPARE, 0, lane]
            work[at.SECOND_SPARE, 0, lane] = max(work[at.SECOND_SPARE, 0, lane], abs(action))
            command = (lowest * (1 - action) + highest * (1 + action)) / 2
            work[at.THIRD_SPARE, 0, lane] = abs(command - b.pumps[at.COMMAND, p, lane])
            b.pumps[at.COMMAND, p, lane] = command
        for lane in range(b.n):
            b.lanes[at.TRAVEL, lane] += work[at.THIRD_SPARE, 0, lane]
            b.lanes[at.ENERGY, lane] += b.pumps[at.COMMAND, p, lane] ** 2 * per_power
        for lane in range(b.n):
            work[at.EFFORT, 0, lane] += work[at.THIRD_SPARE, 0, lane] * per_range
    for lane in range(b.n):
        b.lanes[at.SATURATED, lane] += dt * (work[at.SECOND_SPARE, 0, lane] >= 1.0)


@compiled
def _advance(b: Block, period: int) -> None:
    work, dt, inner_steps = b.scratch, b.settings[at.DT], int(b.settings[at.INNER_STEPS])
    span = dt / inner_steps
    for inner in range(inner_steps):
        tick, done = period * inner_steps + inner, (inner + 1) / inner_steps
        for lane in range(b.n):
            work[at.UNTIL, 0, lane] = (b.counters[at.STEPS, lane] + done) * dt
        pumping.drive_pumps(b, span)
        pumping.empty_pipes(b, tick, span)
        behind = True
        while behind:  # lanes that have arrived take steps of zero length until the rest have
            pumping.supply(b)
            hydraulics.advance(b)
            pumping.count_moved(b)
            tally.tally_errors(b)
            timeline.apply_due_events(b)
            behind = False
            for lane in range(b.n):
                behind |= work[at.UNTIL, 0, lane] - b.lanes[at.CLOCK, lane] > 0.5 * at.INSTANT
        pumping.fill_pipes(b, tick, span)
        for lane in range(b.n):
            b.lanes[at.CLOCK, lane] = work[at.UNTIL, 0, lane]
    for lane in range(b.n):
        b.counters[at.STEPS, lane] += 1


@compiled
def _report(b: Block, report: Array, first: int) -> None:
    work, index = b.scratch, int(b.settings[at.INDEX])
    work[at.SPARE, 0, : b.n] = 0.0
    for j in range(b.goals.shape[1]):
        for lane in range(b.n):
            work[at.SPARE, 0, lane] += b.goals[index, j, lane]
    per_index, effort_weight = 1 / b.settings[at.REWARD_SCALE], b.settings[at.EFFORT_WEIGHT]
    reward, cost = report[at.REPORT_REWARD, first:], report[at.REPORT_COST, first:]
    for lane in range(b.n):
        earned = (b.lanes[at.SCORED, lane] - work[at.SPARE, 0, lane]) * per_index
        reward[lane] = earned - effort_weight * work[at.EFFORT, 0, lane]
        b.lanes[at.SCORED, lane] = work[at.SPARE, 0, lane]
    for lane in range(b.n):
        cost[lane] = b.lanes[at.SPILLED, lane] - work[at.SPILLED_BEFORE, 0, lane]
    _copy_rows(b.lanes[at.CLOCK : at.CLOCK + 1], report[at.REPORT_TIME :], first, b.n)
    row = at.REPORT_LEVELS
    for rows in (b.tanks[at.LEVEL], b.goals[at.SETPOINT], b.pumps[at.COMMAND]):
        _copy_rows(rows, report[row:], first, b.n)
        row += len(rows)


@compiled
def _copy_rows(source: Array, target: Array, first: int, n: int) -> None:
    for row in range(len(source)):
        part = target[row, first:]
        for lane in range(n):
            part[lane] = source[row, lane]
