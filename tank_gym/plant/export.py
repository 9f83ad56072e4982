"""A plant as a python-control system."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import check_count, require

if TYPE_CHECKING:
    from tank_gym.plant.plant import Plant


def to_control(plant: "Plant", pade_order: int) -> Any:
    control, network = require("control", "control"), plant.network
    check_count("pade_order", pade_order, 1, 8)
    lagging, delayed = np.flatnonzero(network.lag), np.flatnonzero(network.delay)
    pipe = control.tf2ss(*control.pade(1, pade_order))  # of a unit delay; each link scales its time

    def update(time: float, state: Array, settings: Array, parameters: Any) -> Array:
        levels, lagged, pipes = np.split(state, np.cumsum([network.tanks, len(lagging)]))
        pipes, drives = pipes.reshape(len(delayed), pade_order), np.clip(settings, plant.pump_min, plant.pump_max)
        lag_rates = (drives[lagging] - lagged) / network.lag[lagging]
        drives[lagging] = lagged
        entering = network.link_flows(np.minimum(levels, plant.heights), drives)[delayed, None]
        surplus = (pipes @ pipe.C.T + entering * (pipe.D - 1))[:, 0] @ network.enters[delayed]
        pipe_rates = (pipes @ pipe.A.T + entering @ pipe.B.T) / network.delay[delayed, None]
        return np.concatenate([plant.rates(levels, drives, inflow=surplus), lag_rates, pipe_rates.ravel()])

    hidden = [f"{plant.pump_names[pump]}_lag" for pump in lagging]
    hidden += [f"{network.link_names[link].replace('.', '_')}_pipe{n}" for link in delayed for n in range(pade_order)]
    return control.nlsys(
        update,
        lambda time, state, settings, parameters: state[: network.tanks],
        inputs=list(plant.pump_names),
        outputs=list(plant.tank_names),
        states=[*plant.tank_names, *hidden],
        name=plant.name.replace(".", "_"),
    )
