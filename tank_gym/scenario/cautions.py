"""Ways in which episodes fall short of what their scenario says."""

from collections.abc import Iterator

import numpy as np

from tank_gym.arrays import Array
from tank_gym.scenario import events
from tank_gym.scenario.episodes import EpisodeSource
from tank_gym.scenario.reachable import step_scales
from tank_gym.scenario.schema import Scenario

FLAT_STEP = 0.01  # under this share of its tank's height, a set-point counts as standing still


def late_events(scenario: Scenario, end: float) -> Iterator[str]:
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
    """The seeds of the episodes whose random set-points all stand still."""
    plant, random = source.plant, [setpoint.levels is None for setpoint in source.scenario.setpoints]
    if not any(random):
        return seeds[:0]
    sizes = source.draw(seeds).events[:, : len(random) * len(plant.controlled), events.SIZE]
    steps = np.abs(sizes.reshape(len(seeds), len(random), -1)[:, random]) / step_scales(plant)[plant.controlled]
    return seeds[steps.max(axis=(1, 2)) < FLAT_STEP]


def why_flat(source: EpisodeSource, seeds: Array) -> str:
    """The cause for these flat episodes, found by taking away one suspect at a time."""
    plant, scenario = source.plant, source.scenario

    def moves(changes: dict[str, object], mismatch: float, wide: bool = source.wide_search) -> bool:
        other = EpisodeSource(plant, scenario.model_copy(update=changes), source.disturbances, mismatch, wide)
        return len(flat_episodes(other, seeds)) <= len(seeds) / 2

    if moves({"disturbances": ()}, source.mismatch):
        return (
            "the pumps can hold no other levels under the disturbances. Weaken one, or give it keep_reachable = false."
        )
    if scenario.limits and moves({"limits": {}}, source.mismatch):
        return "the limits leave no room for a step between steady states. Widen them."
    if moves({"disturbances": ()}, 0):
        return "the mismatch leaves the pumps no other levels to hold. Use less of it."
    if moves({"setpoints": tuple(s.model_copy(update={"share": (1, 1)}) for s in scenario.setpoints)}, source.mismatch):
        return "the set-points' shares are too small. Raise them."
    if moves({}, source.mismatch, wide=True):
        return "only a sliver of the pumps' range holds levels within the tanks. Give set-points of your own."
    low, high = (np.round(plant.equilibrium(limit).levels, 2) for limit in (plant.pump_min, plant.pump_max))
    return (
        "the pumps leave no room for random set-points between 10% and 90% of the tanks' heights, since they hold the "
        f"levels from {low} to {high} cm. Check the pumps' gains and the heights, or give set-points of your own."
    )
