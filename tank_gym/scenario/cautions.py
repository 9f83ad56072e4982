"""Finding episodes that do less than their scenario says: events that come too late, and set-points that stay flat."""

from collections.abc import Iterator

import numpy as np

from tank_gym.arrays import Array
from tank_gym.scenario import events
from tank_gym.scenario.episodes import EpisodeSource
from tank_gym.scenario.reachable import step_scales
from tank_gym.scenario.schema import Scenario

FLAT_STEP = 0.01  # a set-point that changes by less than this share of its tank's height counts as flat


def late_events(scenario: Scenario, end: float) -> Iterator[str]:
    """A warning for each event that may come at or after the `end` of the episode."""
    times = {f"setpoints[{n}]": setpoint.time for n, setpoint in enumerate(scenario.setpoints, 1)}
    times |= {f"disturbances[{n}]": event.time for n, event in enumerate(scenario.disturbances, 1)}
    for key, (earliest, latest) in times.items():
        if latest >= end:
            outcome = "never happens" if earliest >= end else "does not happen in some episodes"
            yield (
                f"scenario {scenario.name!r}: {key} {outcome}, since its time reaches {latest:g} s and the episode "
                f"ends at {end:g} s. Move it earlier, or raise the duration."
            )


def flat_episodes(source: EpisodeSource, seeds: Array) -> Array:
    """The seeds of the episodes in which every random set-point is flat."""
    plant = source.plant
    is_random = [setpoint.levels is None for setpoint in source.scenario.setpoints]
    if not any(is_random):
        return seeds[:0]
    setpoint_rows = len(is_random) * len(plant.controlled)
    sizes = source.draw(seeds).events[:, :setpoint_rows, events.SIZE]
    sizes = sizes.reshape(len(seeds), len(is_random), -1)  # [episode, set-point, controlled tank]
    relative_steps = np.abs(sizes[:, is_random]) / step_scales(plant)[plant.controlled]
    return seeds[relative_steps.max(axis=(1, 2)) < FLAT_STEP]


def why_flat(source: EpisodeSource, seeds: Array) -> str:
    """Explain why these episodes are flat. The cause is found by removing one possible cause at a time."""
    plant = source.plant
    scenario = source.scenario

    def is_cured_by(mismatch: float = source.mismatch, wide_search: bool = source.wide_search, **keys: object) -> bool:
        """Whether at least half of the episodes are no longer flat with these settings and keys of the scenario."""
        changed = EpisodeSource(plant, scenario.model_copy(update=keys), source.disturbances, mismatch, wide_search)
        return len(flat_episodes(changed, seeds)) <= len(seeds) / 2

    if is_cured_by(disturbances=()):
        return (
            "the pumps can hold no other levels under the disturbances. Weaken one, or give it keep_reachable = false."
        )
    if scenario.limits and is_cured_by(limits={}):
        return "the limits leave no room for a step between steady states. Widen them."
    if is_cured_by(disturbances=(), mismatch=0):
        return "the mismatch leaves the pumps no other levels to hold. Use less of it."
    full_steps = tuple(setpoint.model_copy(update={"share": (1, 1)}) for setpoint in scenario.setpoints)
    if is_cured_by(setpoints=full_steps):
        return "the set-points' shares are too small. Raise them."
    if is_cured_by(wide_search=True):
        return "only a very small part of the pumps' range holds levels within the tanks. Give set-points of your own."
    low = np.round(plant.equilibrium(plant.pump_min).levels, 2)
    high = np.round(plant.equilibrium(plant.pump_max).levels, 2)
    return (
        "the pumps leave no room for random set-points between 10% and 90% of the tanks' heights, since they hold the "
        f"levels from {low} to {high} cm. Check the pumps' gains and the heights, or give set-points of your own."
    )
