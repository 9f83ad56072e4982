"""The constants of an exported law, read from the Python law after its `start`."""

from typing import NamedTuple

import numpy as np

from tank_baselines.aranda2023.decoupled_pi import DecoupledPI
from tank_baselines.lqg import LQG
from tank_baselines.pi import PILoops
from tank_baselines.pid import PID
from tank_gym import Plant
from tank_gym.arrays import Array


class Constant(NamedTuple):
    """An array in the exported code."""

    name: str
    values: Array  # integers are indices, counted from 0; all other values must be floats
    comment: str = ""  # without one, the comment of the constant before covers this one too


def constants_of(law: PILoops | LQG) -> list[Constant]:
    """All constants of a law, in the order of the exported file. This starts the law."""
    task = law.task
    any_reading = task.read(np.zeros(task.observation_space.shape))
    law.start(any_reading)
    law_constants = _lqg_constants(law) if isinstance(law, LQG) else _pi_constants(law)
    return _rig_constants(task.plant) + _aid_constants(law) + law_constants


def _rig_constants(plant: Plant) -> list[Constant]:
    sensors = [plant.spec.sensors[name] for name in plant.measured_names]
    offset = np.array([sensor.offset for sensor in sensors], float)
    gain = np.array([sensor.gain for sensor in sensors], float)
    curvature = np.array([sensor.curvature for sensor in sensors], float)
    return [
        Constant("OFFSET", offset, "signal = OFFSET + SLOPE level + BEND level^2"),
        Constant("SLOPE", gain * (1 - curvature)),
        Constant("BEND", gain * curvature / plant.heights[plant.measured]),
        Constant("SENSOR_OF", np.searchsorted(plant.measured, plant.controlled), "the sensor of each set-point"),
        Constant("LOWEST", plant.pump_min.astype(float), "the limits of the pumps"),
        Constant("HIGHEST", plant.pump_max.astype(float)),
    ]


def _aid_constants(law: PILoops | LQG) -> list[Constant]:
    plant = law.task.plant
    gains = law.gains
    constants = []
    if "filter" in gains:
        share = np.full(len(plant.measured), -np.expm1(-law.task.dt / gains["filter"]))
        constants.append(Constant("SMOOTHING", share, "the weight of the newest level in the filtered one"))
    if "gap" in gains:
        band = gains["gap"] * plant.heights[plant.measured]
        constants.append(Constant("GAP", band, "the law's level moves only when the sensor is this far from it, in cm"))
    if "slack" in gains:
        band = gains["slack"] * (plant.pump_max - plant.pump_min)
        constants.append(Constant("SLACK", band, "a pump moves only when its command is this far from its setting"))
    return constants


def _pi_constants(law: PILoops) -> list[Constant]:
    def per_loop(name: str) -> Array:
        return np.broadcast_to(law.gains[name], law.loop_pumps.shape).astype(float)

    constants = [
        Constant("PUMP_OF", law.loop_pumps, "the pump of each loop"),
        Constant("KP", per_loop("kp"), "the proportional gain, in pump units for each cm"),
        Constant("TI", per_loop("ti"), "the integral time, in s"),
        Constant("TT", np.maximum(per_loop("tt"), law.task.dt), "the tracking time of the anti-windup, in s"),
    ]
    if isinstance(law, PID):
        constants += [
            Constant("TD", per_loop("td"), "the derivative time, in s"),
            Constant("FILTER", per_loop("n"), "the derivative's filter has the time constant TD / FILTER"),
            Constant("WEIGHT", per_loop("b"), "the weight of the set-point in the proportional part"),
        ]
    if isinstance(law, DecoupledPI):
        constants += [
            Constant("DECOUPLER", law.decoupler, "the steady gain from each loop (columns) to the pump of each loop"),
            Constant("RESPONSE", law.lag_step, "the weight of the newest input in each of the decoupler's lags"),
        ]
    return constants


def _lqg_constants(law: LQG) -> list[Constant]:
    plant = law.task.plant
    design = law.design  # the first axis of each matrix is the lanes, of which there is one
    states = len(design.A[0])
    loops = len(plant.controlled)
    K_state, K_integral, K_setpoint = np.split(design.feedback[0], [states, states + loops], axis=1)
    return [
        Constant("USUAL_LEVEL", law.operating_levels[plant.measured], "the operating point"),
        Constant("USUAL_PUMP", law.operating_pumps.astype(float)),
        Constant("STATE_OF", plant.measured, "the state that each sensor measures"),
        Constant("MODEL_A", design.A[0], "x = A x + B u, about the operating point, with u in shares of the range"),
        Constant("MODEL_B", design.B[0]),
        Constant("RESTING", design.steady_state[0], "the steady x for each u"),
        Constant("KALMAN", design.kalman_gain[0], "the correction of x for each cm of innovation"),
        Constant("K_STATE", K_state, "u = bias + K_STATE x + K_INTEGRAL integral + K_SETPOINT set-point"),
        Constant("K_INTEGRAL", K_integral),
        Constant("K_SETPOINT", K_setpoint),
        Constant("UNWINDING", design.anti_windup[0], "anti-windup: what a saturation error adds to the integrals"),
    ]
