"""A plant as a python-control system."""

from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import check_count, require
from tank_gym.plant.network import Network
from tank_gym.plant.schema import PlantFile


def to_control(spec: PlantFile, network: Network, name: str, pade_order: int) -> Any:
    control = require("control", "control")
    check_count("pade_order", pade_order, 1, 8)
    lowest, highest = np.transpose([(pump.min, pump.max) for pump in spec.pumps.values()])
    lagging, delayed = np.flatnonzero(network.lag), np.flatnonzero(network.delay)
    pipe = control.tf2ss(*control.pade(1, pade_order))  # of a unit delay; each link scales its time

    def update(time: float, state: Array, settings: Array, parameters: Any) -> Array:
        levels, lagged, pipes = np.split(state, np.cumsum([network.tanks, len(lagging)]))
        pipes, drives = pipes.reshape(len(delayed), pade_order), np.clip(settings, lowest, highest)
        lag_rates = (drives[lagging] - lagged) / network.lag[lagging]
        drives[lagging] = lagged
        entering = network.link_flows(np.minimum(levels, network.height), drives)[delayed, None]
        arriving = pipes @ pipe.C.T + entering * pipe.D
        surplus = (arriving - entering)[:, 0] @ network.enters[delayed]  # over what would arrive without delays
        pipe_rates = (pipes @ pipe.A.T + entering @ pipe.B.T) / network.delay[delayed, None]
        return np.concatenate([network.level_rates(levels, drives, surplus), lag_rates, pipe_rates.ravel()])

    hidden = [f"{list(spec.pumps)[pump]}_lag" for pump in lagging]
    hidden += [f"{network.link_names[link].replace('.', '_')}_pipe{n}" for link in delayed for n in range(pade_order)]
    return control.nlsys(
        update,
        lambda time, state, settings, parameters: state[: network.tanks],
        inputs=list(spec.pumps),
        outputs=list(spec.tanks),
        states=[*spec.tanks, *hidden],
        name=name.replace(".", "_"),
    )
