"""The numbers of an exported law, taken from the Python one once it has started."""

from typing import NamedTuple

import numpy as np

from tank_baselines.aranda2023.decoupled_pi import DecoupledPI
from tank_baselines.lqg import LQG
from tank_baselines.pi import PILoops
from tank_baselines.pid import PID
from tank_gym import Plant
from tank_gym.arrays import Array


class Constant(NamedTuple):
    """Whole numbers are places in an array, counted from 0."""

    name: str
    values: Array
    meaning: str


def constants_of(law: PILoops | LQG) -> list[Constant]:
    task = law.task
    law.start(task.read(np.zeros(task.observation_space.shape)))
    return [*_of_rig(task.plant), *_of_aids(law), *(_of_lqg(law) if isinstance(law, LQG) else _of_pi(law))]


def _of_rig(plant: Plant) -> list[Constant]:
    sensors = [plant.spec.sensors[name] for name in plant.measured_names]
    offset, gain, curvature = np.array([(s.offset, s.gain, s.curvature) for s in sensors], float).T
    return [
        Constant("OFFSET", offset, "signal = OFFSET + SLOPE level + BEND level^2"),
        Constant("SLOPE", gain * (1 - curvature), ""),
        Constant("BEND", gain * curvature / plant.heights[plant.measured], ""),
        Constant("SENSOR_OF", np.searchsorted(plant.measured, plant.controlled), "the sensor of each set-point"),
        Constant("LOWEST", plant.pump_min.astype(float), "the limits of the pumps"),
        Constant("HIGHEST", plant.pump_max.astype(float), ""),
    ]


def _of_aids(law: PILoops | LQG) -> list[Constant]:
    plant, gains, constants = law.task.plant, law.gains, []
    if "filter" in gains:
        response = np.full(len(plant.measured), -np.expm1(-law.task.dt / gains["filter"]))
        constants.append(Constant("SMOOTHING", response, "the share of the way that a filtered level goes in a period"))
    if "gap" in gains:
        band = gains["gap"] * plant.heights[plant.measured]
        constants.append(Constant("GAP", band, "the law's level moves only when the sensor is this far from it, in cm"))
    if "slack" in gains:
        band = gains["slack"] * (plant.pump_max - plant.pump_min)
        constants.append(Constant("SLACK", band, "a pump moves only when the wanted setting is this far from it"))
    return constants


def _of_pi(law: PILoops) -> list[Constant]:
    def each(name: str) -> Array:
        return np.broadcast_to(law.gains[name], law.pumps.shape).astype(float)

    constants = [
        Constant("PUMP_OF", law.pumps, "the pump of each loop"),
        Constant("KP", each("kp"), "pump units for each cm"),
        Constant("TI", each("ti"), "the integral time, in s"),
        Constant("TT", np.maximum(each("tt"), law.task.dt), "the time in which anti-windup unwinds the integral, in s"),
    ]
    if isinstance(law, PID):
        constants += [
            Constant("TD", each("td"), "the derivative time, in s"),
            Constant("FILTER", each("n"), "the derivative is filtered over TD / FILTER"),
            Constant("WEIGHT", each("b"), "of the set-point, in the proportional part"),
        ]
    if isinstance(law, DecoupledPI):
        constants += [
            Constant("DECOUPLER", law.decoupler, "the steady gain from each loop (columns) to the pump of each loop"),
            Constant("RESPONSE", law.response, "the share of the way that each of its lags goes in a period"),
        ]
    return constants


def _of_lqg(law: LQG) -> list[Constant]:
    plant, design = law.task.plant, law.design
    state, integral, setpoint = np.split(
        design.feedback[0], np.cumsum([len(design.A[0]), len(plant.controlled)]), axis=1
    )
    return [
        Constant("USUAL_LEVEL", law.levels[plant.measured], "the operating point"),
        Constant("USUAL_PUMP", law.pumps.astype(float), ""),
        Constant("STATE_OF", plant.measured, "the state that each sensor measures"),
        Constant("MODEL_A", design.A[0], "x = A x + B u, about the operating point, with u in shares of the range"),
        Constant("MODEL_B", design.B[0], ""),
        Constant("RESTING", design.resting[0], "the steady x for each u"),
        Constant("KALMAN", design.correction[0], "the correction of x for each cm of innovation"),
        Constant("K_STATE", state, "u = bias + K_STATE x + K_INTEGRAL integral + K_SETPOINT set-point"),
        Constant("K_INTEGRAL", integral, ""),
        Constant("K_SETPOINT", setpoint, ""),
        Constant("UNWINDING", design.unwinding[0], "anti-windup: what a refused u adds to the integrals"),
    ]
