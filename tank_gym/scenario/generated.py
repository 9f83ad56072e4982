"""The three scenarios that every plant has, sized from its operating point."""

import numpy as np

from tank_gym.plant import Plant
from tank_gym.plant.network import TORRICELLI
from tank_gym.scenario.schema import Scenario

GENERATED = ("standard", "mismatch", "faults")


def generate(name: str, plant: Plant) -> Scenario:
    levels, pumps = plant.equilibrium()
    arriving = np.maximum(plant.network.link_flows(levels, pumps), 0) @ plant.network.enters
    flow = float(arriving[plant.controlled].min())
    outlet = flow / (TORRICELLI * max(float(levels[plant.controlled].max()), 1e-6) ** 0.5)
    height = float(plant.heights[plant.controlled].min())
    duration = plant.spec.duration

    def between(low: float, high: float, whole: float) -> list[float]:
        # Rounded, so that the last bits of a platform's arithmetic never change a scenario.
        return [float(f"{low * whole:.4g}"), float(f"{high * whole:.4g}")]

    def event(kind: str, size: list[float], earliest: float, latest: float, lasting: bool) -> dict[str, object]:
        return {
            "kind": kind,
            "target": plant.pump_names if kind == "pump_loss" else plant.controlled_names,
            "size": size,
            "time": between(earliest, latest, duration),
            **({"keep_reachable": False} if lasting else {"duration": between(0.1, 0.2, duration)}),
        }

    disturbances = [
        event("pump_loss", [0.15, 0.3], 0.1, 0.3, lasting=False),
        event("inflow", between(0.1, 0.2, flow), 0.55, 0.8, lasting=False),
    ]
    if name == "faults":
        disturbances += [
            event("pump_loss", [0.2, 0.35], 0.3, 0.5, lasting=True),
            event("leak", between(0.1, 0.2, outlet), 0.4, 0.6, lasting=True),
            event("sensor_bias", between(0.01, 0.03, height), 0.6, 0.8, lasting=True),
        ]
    factors = [0.8, 1.2] if name == "mismatch" else [0.95, 1.05]
    changes = [(0.0, 0.0), (0.2, 0.3), (0.45, 0.55), (0.7, 0.8)]
    return Scenario.model_validate(
        {
            "name": name,
            "mismatch": {"outlets": factors, "pump_gains": factors},
            "setpoints": [{"time": between(*window, duration)} for window in changes],
            "disturbances": disturbances,
        }
    )
