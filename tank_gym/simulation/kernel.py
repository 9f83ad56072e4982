"""One control period for every lane."""

import math

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, crew, entry_point, spliced
from tank_gym.compiling.machine import prefetch
from tank_gym.compiling.packs import WIDTH, Pack, anywhere, rows, where, write
from tank_gym.simulation import hidden, hydraulics, pumping, sensing, tally, timeline
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block, Rig, State

# With more blocks than this, a thread's share outgrows the second-level cache.
_CACHED_BLOCKS = 200


@entry_point
def run(
    rig: tuple[Array, ...],
    state: tuple[Array, ...],
    period: int,
    actions: Array,
    observations: Array,
    report: Array,
    slot: int,
    member: int,
    board: Array,
    calls: Array,
) -> bool:
    """Play `actions`, which is `[step, lane, pump]` made flat; with no steps, only report the present.

    The steps fill `report[slot + step, row, lane]`, and `observations[slot, entry, lane]` gets the final observation.
    `period` counts the batch's steps so far. `rig` and `state` come as plain tuples, which Numba takes in faster.
    The last three are a `Crew`'s. Returns False, with nothing changed, if an action is not finite.
    """
    finite = True
    for i in range(len(actions)):
        finite &= abs(actions[i]) < math.inf
    if not finite:
        return False
    blocks, members, done = len(state[0]), crew.members_of(board), 0
    seen, reports, lanes = observations[slot], report[slot:], observations.shape[2]
    steps = max(len(actions) // (lanes * State(*state).pumps.shape[2]), 1)
    thread = crew.begin(member, board, calls)
    for turn in range(members):
        owner = (member + turn) % members
        low, high = blocks * owner // members, blocks * (owner + 1) // members
        for taken in range(high - low):
            number = crew.claim(board, owner, taken)
            if number >= high - low:
                break
            # To and fro, so that a step starts on the blocks that the last one left in the cache.
            k, way = (low + number, 1) if period % 2 else (high - 1 - number, -1)
            following = k + way if high - low > _CACHED_BLOCKS and low <= k + way < high else -1
            _play(State(*state), Rig(*rig), k, following, period, steps, actions, seen, reports)
            done += 1
    crew.finish(member, board, calls, done, blocks, thread)
    return True


@entry_point
def narrow(actions: Array, narrowed: Array) -> None:
    """To float32, so that a recorded action replays exactly. What is finite stays finite."""
    for i in range(len(actions)):
        narrowed[i] = min(max(actions[i], -2.0), 2.0) if abs(actions[i]) < math.inf else math.nan


@spliced
def _play(
    state: State, rig: Rig, k: int, following: int, period: int, steps: int, actions: Array, seen: Array, report: Array
) -> None:
    lanes, first = seen.shape[1], WIDTH * k
    b = _block(state, rig, k, min(WIDTH, lanes - first))
    if following >= 0:
        prefetch(state.lanes[following])
        prefetch(state.tanks[following])
        prefetch(state.pumps[following, at.COMMAND])
        prefetch(state.drives[following])
        prefetch(state.counters[following])
    for step in range(steps):
        spilled, violation = b.lanes[at.SPILLED], b.lanes[at.VIOLATION]
        effort = 0.0 * spilled
        if len(actions):
            effort = _command(b, actions[(step * lanes + first) * b.pump_count :])
            _advance(b, period + step)
        else:
            timeline.apply_due_events(b)
        _report(b, effort, b.lanes[at.SPILLED] - spilled, b.lanes[at.VIOLATION] - violation, report[step], first)
    if following >= 0:
        prefetch(state.vessels[following])
        prefetch(state.links[following, at.SIZE])
        prefetch(state.goals[following, : at.CHANGED_AT])
    sensing.observe(b)
    for entry in range(len(seen)):
        write(b.scratch[at.SPARE, entry], seen[entry], first)


@compiled
def _block(state: State, rig: Rig, k: int, n: int) -> Block:
    k = max(k, 0)  # which spares every index below its test for counting from the end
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
            b.scratch[at.SPARE, p, lane] = actions[lane * b.pump_count + p]
    for p in range(b.pump_count):
        lowest, highest = b.limits[at.LOWEST, p], b.limits[at.HIGHEST, p]
        action = float(min(max(b.scratch[at.SPARE, p], -1.0), 1.0))
        command = 0.5 * (lowest * (1 - action) + highest * (1 + action))
        travel = abs(command - b.pumps[at.COMMAND, p])
        b.pumps[at.COMMAND, p] = command
        b.lanes[at.TRAVEL] += travel
        b.lanes[at.ENERGY] += command * command * (dt / max(lowest * lowest, highest * highest))
        effort, furthest = effort + travel * (1 / (highest - lowest)), max(furthest, abs(action))
    if anywhere(furthest >= 1.0):
        b.lanes[at.SATURATED] += where(furthest >= 1.0, dt, 0.0)
    b.lanes[at.EFFORT] += effort
    return effort


@spliced
def _advance(b: Block, period: int) -> None:
    dt, inner_steps = b.settings[at.DT], int(b.settings[at.INNER_STEPS])
    span = dt / inner_steps
    if b.hidden_fields:
        hidden.queue_commands(b, period)
    head = period * inner_steps % b.slots
    for inner in range(inner_steps):
        until = (float(b.counters[at.STEPS]) + (inner + 1) / inner_steps) * dt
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
        head = head + 1 if head + 1 < b.slots else 0
    b.counters[at.STEPS] += 1


@compiled
def _report(b: Block, effort: Pack, spilled: Pack, violation: Pack, report: Array, first: int) -> None:
    scored = 0.0 * effort
    for j in range(b.goal_count):
        scored += b.goals[int(b.settings[at.INDEX]), j]
    earned = (b.lanes[at.SCORED] - scored - b.settings[at.VIOLATION_PRICE] * violation) * (
        1 / b.settings[at.REWARD_SCALE]
    )
    b.lanes[at.SCORED] = scored
    write(b.lanes[at.CLOCK], report[at.REPORT_TIME], first)
    write(earned - b.settings[at.EFFORT_WEIGHT] * effort, report[at.REPORT_REWARD], first)
    write(spilled + violation, report[at.REPORT_COST], first)
    row = at.REPORT_LEVELS
    for i in range(b.tank_count):
        write(b.tanks[at.LEVEL, i], report[row + i], first)
    for j in range(b.goal_count):
        write(b.goals[at.SETPOINT, j], report[row + b.tank_count + j], first)
    for p in range(b.pump_count):
        write(b.pumps[at.COMMAND, p], report[row + b.tank_count + b.goal_count + p], first)
