"""One control period for every lane."""

import math

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, entry_point
from tank_gym.compiling.packs import WIDTH, Pack, anywhere, rows, where, write
from tank_gym.simulation import hidden, hydraulics, pumping, sensing, tally, timeline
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
    """Play `actions[step, lane]`; with no steps, only report the present.

    Each step's rows follow the last one's in `report[row, lane]`, and `observations[entry, lane]` gets the final
    observation. `period` counts the batch's steps so far. `state` and `rig` come as plain tuples, which Numba takes
    in faster. Returns False, with nothing changed, if an action is not finite.
    """
    finite = True
    for i in range(actions.size):
        finite &= abs(actions.flat[i]) < math.inf
    if not finite:
        return False
    report_rows = len(report) // max(len(actions), 1)
    blocks = len(state[0])
    for number in range(blocks):
        # To and fro, so that a step starts on the blocks that the last one left in the cache.
        first = WIDTH * (number if period % 2 else blocks - 1 - number)
        b = _block(State(*state), Rig(*rig), first // WIDTH, min(WIDTH, observations.shape[1] - first))
        for step in range(max(len(actions), 1)):
            spilled, violation = b.lanes[at.SPILLED], b.lanes[at.VIOLATION]
            effort = 0.0 * spilled
            if len(actions):
                effort = _command(b, actions[step, first:])
                _advance(b, period + step)
            else:
                timeline.apply_due_events(b)
            _report(
                b,
                effort,
                b.lanes[at.SPILLED] - spilled,
                b.lanes[at.VIOLATION] - violation,
                report,
                step * report_rows,
                first,
            )
        sensing.observe(b)
        for entry in range(len(observations)):
            write(b.scratch[at.SPARE, entry], observations[entry], first)
    return True


@compiled
def _block(state: State, rig: Rig, k: int, n: int) -> Block:
    return Block(
        n,
        state.tanks.shape[2],
        state.goals.shape[2],
        state.pumps.shape[2],
        int(rig.settings[at.FEEDS]),
        state.pipes.shape[2],
        state.hidden.shape[1],
        rows(state.tanks[k]),
        rows(state.vessels[k]),
        rows(state.links[k]),
        rows(state.pumps[k]),
        rows(state.drives[k]),
        rows(state.goals[k]),
        rows(state.lanes[k]),
        rows(state.counters[k]),
        rows(state.pipes[k]),
        rows(state.hidden[k]),
        rows(rig.scratch),
        state.events[k],
        rig.wiring,
        rig.parts,
        rig.limits,
        rig.sensors,
        rig.settings,
    )


@compiled
def _command(b: Block, actions: Array) -> Pack:
    """Set the pumps' commands, and return their travel as a share of their ranges."""
    dt = b.settings[at.DT]
    effort = furthest = 0.0 * b.lanes[at.CLOCK]
    for p in range(b.pump_count):
        b.scratch[at.SPARE, p] = 0.0
        for lane in range(b.n):
            b.scratch[at.SPARE, p, lane] = actions[lane, p]  # float32, so that a recorded action replays exactly
    for p in range(b.pump_count):
        lowest, highest = b.limits[at.LOWEST, p], b.limits[at.HIGHEST, p]
        action = float(min(max(b.scratch[at.SPARE, p], -1.0), 1.0))
        command = 0.5 * (lowest * (1 - action) + highest * (1 + action))
        travel = abs(command - b.pumps[at.COMMAND, p])
        b.pumps[at.COMMAND, p] = command
        b.lanes[at.TRAVEL] += travel
        b.lanes[at.ENERGY] += command * command * (dt / max(lowest * lowest, highest * highest))
        effort, furthest = effort + travel * (1 / (highest - lowest)), max(furthest, abs(action))
    b.lanes[at.SATURATED] += where(furthest >= 1.0, dt, 0.0)
    b.lanes[at.EFFORT] += effort
    return effort


@compiled
def _advance(b: Block, period: int) -> None:
    dt, inner_steps = b.settings[at.DT], int(b.settings[at.INNER_STEPS])
    span = dt / inner_steps
    if b.hidden_fields:
        hidden.queue_commands(b, period)
    for inner in range(inner_steps):
        until = (float(b.counters[at.STEPS]) + (inner + 1) / inner_steps) * dt
        head = (period * inner_steps + inner) % b.slots
        pumping.drive_pumps(b, inner, span)
        pumping.empty_pipes(b, head)
        # Lanes that have arrived take steps of zero length until the rest have.
        while anywhere(until - b.lanes[at.CLOCK] > 0.5 * at.INSTANT):
            left = min(until, b.lanes[at.NEXT_EVENT]) - b.lanes[at.CLOCK]
            pumping.supply(b)
            step = hydraulics.advance(b, where(left > 0.5 * at.INSTANT, left, 0.0))
            pumping.count_moved(b, step)
            tally.tally_errors(b, step)
            if b.settings[at.HAS_LIMITS]:
                tally.tally_violation(b, step)
            timeline.apply_due_events(b)
        if b.hidden_fields:
            hidden.lag_sensors(b)
        pumping.fill_pipes(b, head, span)
        b.lanes[at.CLOCK] = until
    b.counters[at.STEPS] += 1


@compiled
def _report(b: Block, effort: Pack, spilled: Pack, violation: Pack, report: Array, row: int, first: int) -> None:
    scored = 0.0 * effort
    for j in range(b.goal_count):
        scored += b.goals[int(b.settings[at.INDEX]), j]
    earned = (b.lanes[at.SCORED] - scored - b.settings[at.VIOLATION_PRICE] * violation) * (
        1 / b.settings[at.REWARD_SCALE]
    )
    b.lanes[at.SCORED] = scored
    write(b.lanes[at.CLOCK], report[row + at.REPORT_TIME], first)
    write(earned - b.settings[at.EFFORT_WEIGHT] * effort, report[row + at.REPORT_REWARD], first)
    write(spilled + violation, report[row + at.REPORT_COST], first)
    row += at.REPORT_LEVELS
    for i in range(b.tank_count):
        write(b.tanks[at.LEVEL, i], report[row + i], first)
    for j in range(b.goal_count):
        write(b.goals[at.SETPOINT, j], report[row + b.tank_count + j], first)
    for p in range(b.pump_count):
        write(b.pumps[at.COMMAND, p], report[row + b.tank_count + b.goal_count + p], first)
