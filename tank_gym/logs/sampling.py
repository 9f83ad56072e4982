"""Making the times rise strictly, and describing the sampling."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.logs.signals import hold_last
from tank_gym.logs.table import Column, shown, some_rows

_RARE_REPEATS = 0.1  # of the rows; more than this means a coarse clock
_LONG_GAP = 5  # periods


def check_order(time: Array, column: Column) -> None:
    known = np.flatnonzero(~np.isnan(time))
    steps = np.diff(time[known])
    if np.any(steps < 0):
        at = int(np.argmax(steps < 0))
        before, after = known[at : at + 2]
        fix = "Correct the time, or keep one run in each file." if np.any(steps > 0) else "Sort the rows oldest first."
        earlier = f"{shown(column.cells[before])} in row {column.rows[before]}"
        raise column.refusal(after, f"follows {earlier}, so time runs backwards. {fix}")
    if not np.any(steps):
        raise InputError(f"{column.heading}: the time never changes. Give the seconds between rows with --period.")


def settle_repeats(time: Array, signals: Array, rows: Array, notes: list[str]) -> tuple[Array, Array, Array]:
    """Spread the rows of a coarse clock over its ticks, or merge rows that repeat now and then."""
    repeats = np.flatnonzero(np.diff(time) == 0) + 1
    if not len(repeats):
        return time, signals, rows
    stamps, starts, counts = np.unique(time, return_index=True, return_counts=True)
    where = some_rows(rows[repeats].tolist())
    copies = np.array_equal(signals[repeats], signals[repeats - 1], equal_nan=True)
    # Some loggers write a row for each signal, with the other cells empty.
    apart = np.add.reduceat(~np.isnan(signals), starts, dtype=int).max() <= 1
    if copies or apart or len(repeats) < _RARE_REPEATS * len(time) or len(stamps) < 2:
        notes.append(f"the time repeats in {where}; the last values for each time are used")
        latest = np.maximum.reduceat(np.where(np.isnan(signals), -1, np.arange(len(time))[:, None]), starts)
        return stamps, np.where(latest < 0, np.nan, np.take_along_axis(signals, latest, 0)), rows[starts]
    tick = np.median(np.diff(stamps))
    # The log starts and ends in mid-tick, so those two ticks are spaced like their neighbours.
    slots = counts.copy()
    slots[[0, -1]] = np.maximum(counts[[0, -1]], counts[[1, -2]])
    slot = np.arange(len(time)) - np.repeat(starts, counts)
    slot[: counts[0]] += slots[0] - counts[0]
    spacing = np.minimum(np.diff(stamps, append=np.inf), tick) / slots
    notes.append(f"the time repeats in {where}; such rows are spread evenly over the clock's tick of {tick:.6g} s")
    return time + slot * np.repeat(spacing, counts), signals, rows


def describe(time: Array, rows: Array) -> list[str]:
    steps = np.diff(time)
    period = np.median(steps)
    uneven = f", uneven: from {steps.min():.6g} to {steps.max():.6g} s" if np.ptp(steps) > 0.02 * period else ""
    notes = [f"{len(time):,} rows used, from row {rows[0]} to row {rows[-1]}, over {time[-1]:.6g} s"]
    notes.append(f"period {period:.6g} s{uneven}")
    gaps = np.flatnonzero(steps > _LONG_GAP * period)
    if len(gaps):
        where = some_rows(rows[gaps].tolist())
        notes.append(f"a gap of up to {steps.max():.6g} s follows {where}; the pumps are taken to hold through it")
    return notes


def join(parts: list[tuple[Array, Array]], pumps: int, notes: list[str]) -> tuple[Array, Array]:
    """Several sets of `signals[row, column]` on all their times, for as long as levels were read."""
    times = [np.round(time, 6) for time, _ in parts]
    every = np.unique(np.concatenate(times))
    signals = np.full((len(every), parts[0][1].shape[1]), np.nan)
    for time, (_, own) in zip(times, parts, strict=True):
        rows = np.searchsorted(every, time)
        signals[rows] = np.where(np.isnan(own), signals[rows], own)
    if max(time[0] for time in times) >= min(time[-1] for time in times):
        spans = " and ".join(f"{time[0]:.10g} to {time[-1]:.10g} s" for time in times)
        raise InputError(f"their times do not overlap: {spans}. Give the files of one run, on one clock.")
    signals[:, :pumps], read = (
        hold_last(signals[:, :pumps]),
        np.flatnonzero(np.isfinite(signals[:, pumps:]).any(axis=1)),
    )
    kept = slice(read[0], read[-1] + 1) if len(read) else slice(None)
    notes.append(f"joined on time, into {len(every[kept]):,} rows")
    return every[kept], signals[kept]
