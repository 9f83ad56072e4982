"""Logs of random rigs, integrated by SciPy and written in random units."""

import numpy as np
from scipy.integrate import solve_ivp

from tank_gym import load_plant

ROWS, HELD = 600, 30
LEVEL_UNITS = {"cm": 1, "mm": 10, "m": 0.01, "in": 1 / 2.54}
PUMP_UNITS = {"V": 10, "%": 100, "PWM": 255, "L/min": 6}


class Rig:
    """A template whose height, pace and every outlet, area, gain, dead zone and share are drawn anew."""

    def __init__(self, template, seed):
        self.random = random = np.random.default_rng([seed, *template.encode()])
        plant, (tall, slow) = load_plant(template), np.exp(random.uniform([-0.8, -1.5], [1.2, 1.5]))
        self.pump_unit, self.level_unit = random.choice(list(PUMP_UNITS)), random.choice(list(LEVEL_UNITS))
        spec, changes = plant.spec, {}

        def odd():
            return random.uniform(0.8, 1.25)

        for name, tank in spec.tanks.items():
            changes[f"tanks.{name}"] = {"area": tank.area * slow * odd(), "height": 100 * tall * tank.height}
        for table in ("orifices", "couplings"):
            changes |= {
                f"{table}.{name}.area": part.area * tall**0.5 * odd() for name, part in getattr(spec, table).items()
            }
        for (name, pump), usual in zip(spec.pumps.items(), plant.operating_pumps, strict=True):
            top, first = PUMP_UNITS[self.pump_unit], random.uniform(0.25, 0.8) if len(pump.feeds) == 2 else 1
            changes[f"pumps.{name}"] = {
                "gain": pump.gain * usual * tall * odd() / (0.5 * top),
                "max": top,
                "operating": 0.5 * top,
                "dead_zone": random.choice([0, 0.1]) * top,
                "feeds": {tank: {"share": share} for tank, share in zip(pump.feeds, (first, 1 - first), strict=False)},
            }
        changes |= {f"orifices.{name}.delay": 0 for name in spec.orifices}
        self.plant = plant.replace(changes | {"sensors": {name: {} for name in spec.sensors}})
        lag = 1 / np.abs(np.linalg.eigvals(self.plant.linearize().A).real).min()
        self.period = float(f"{lag * random.uniform(0.03, 0.08):.2g}")
        self.noise = self.plant.equilibrium().levels[plant.measured].mean() * random.uniform(0.002, 0.015)

    def run(self):
        """New pump steps, and the true levels of the measured tanks."""
        plant = self.plant
        steps = plant.operating_pumps * self.random.uniform(0.6, 1.35, (ROWS // HELD, len(plant.pump_names)))
        levels, times = [plant.equilibrium(steps[0]).levels], self.period * np.arange(HELD + 1)
        for pumps in steps:
            accuracy = {"t_eval": times[1:], "rtol": 1e-5, "atol": 1e-2 * self.noise}
            levels.extend(
                solve_ivp(lambda t, h, u=pumps: plant.rates(h, u), times[[0, -1]], levels[-1], **accuracy).y.T
            )
        return steps.repeat(HELD, axis=0), np.array(levels[:-1])[:, plant.measured]

    def write(self, path):
        pumps, levels = self.run()
        readings = self.random.normal(levels, self.noise) * LEVEL_UNITS[self.level_unit]
        header = ["time [s]", *(f"{name} [{self.pump_unit}]" for name in self.plant.pump_names)]
        header += [f"{name} [{self.level_unit}]" for name in self.plant.measured_names]
        table = np.column_stack([self.period * np.arange(ROWS), pumps, readings])
        np.savetxt(path, table, "%.7g", ",", header=",".join(header), comments="")
        return path
