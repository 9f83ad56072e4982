"""Logs of random rigs, integrated by SciPy and written in random units."""

import numpy as np
from scipy.integrate import solve_ivp

from tank_gym import load_plant

ROWS = 600
ROWS_PER_STEP = 30  # of the pump settings
LEVEL_UNITS_PER_CM = {"cm": 1, "mm": 10, "m": 0.01, "in": 1 / 2.54}
PUMP_LIMITS = {"V": 10, "%": 100, "PWM": 255, "L/min": 6}  # by unit


class Rig:
    """A template with random levels and speed, and with every outlet, area, gain, dead zone and share drawn anew."""

    def __init__(self, template, seed):
        self.random = np.random.default_rng([seed, *template.encode()])
        level_factor, slowdown = np.exp(self.random.uniform([-0.8, -1.5], [1.2, 1.5]))
        self.pump_unit = self.random.choice(list(PUMP_LIMITS))
        self.level_unit = self.random.choice(list(LEVEL_UNITS_PER_CM))
        self.plant = self._draw_plant(load_plant(template), level_factor, slowdown)

        poles = np.linalg.eigvals(self.plant.linearize().A)
        slowest_time_constant = 1 / np.abs(poles.real).min()
        period = slowest_time_constant * self.random.uniform(0.03, 0.08)
        self.period = float(f"{period:.2g}")
        mean_level = self.plant.equilibrium().levels[self.plant.measured].mean()
        self.noise = mean_level * self.random.uniform(0.002, 0.015)

    def run(self):
        """New pump steps, and the true levels of the measured tanks."""
        plant = self.plant
        shape = (ROWS // ROWS_PER_STEP, len(plant.pump_names))
        steps = plant.operating_pumps * self.random.uniform(0.6, 1.35, shape)
        times = self.period * np.arange(ROWS_PER_STEP + 1)
        levels = [plant.equilibrium(steps[0]).levels]
        for pumps in steps:
            solution = solve_ivp(
                lambda t, h, u=pumps: plant.rates(h, u),
                (times[0], times[-1]),
                levels[-1],
                t_eval=times[1:],
                rtol=1e-5,
                atol=1e-2 * self.noise,
            )
            levels.extend(solution.y.T)
        return steps.repeat(ROWS_PER_STEP, axis=0), np.array(levels[:-1])[:, plant.measured]

    def write(self, path):
        """Write a new run, with noise, as a CSV file."""
        pumps, levels = self.run()
        readings = self.random.normal(levels, self.noise) * LEVEL_UNITS_PER_CM[self.level_unit]
        header = ["time [s]"]
        header += [f"{name} [{self.pump_unit}]" for name in self.plant.pump_names]
        header += [f"{name} [{self.level_unit}]" for name in self.plant.measured_names]
        table = np.column_stack([self.period * np.arange(ROWS), pumps, readings])
        np.savetxt(path, table, fmt="%.7g", delimiter=",", header=",".join(header), comments="")
        return path

    def _draw_plant(self, template, level_factor, slowdown):
        spec = template.spec
        changes = {}
        for name, tank in spec.tanks.items():
            height = 100 * level_factor * tank.height  # so tall that it never overflows
            changes[f"tanks.{name}"] = {"area": tank.area * slowdown * self._variation(), "height": height}
        for name, orifice in spec.orifices.items():
            changes[f"orifices.{name}.area"] = orifice.area * level_factor**0.5 * self._variation()
            changes[f"orifices.{name}.delay"] = 0
        for name, coupling in spec.couplings.items():
            changes[f"couplings.{name}.area"] = coupling.area * level_factor**0.5 * self._variation()
        for (name, pump), setting in zip(spec.pumps.items(), template.operating_pumps, strict=True):
            changes[f"pumps.{name}"] = self._draw_pump(list(pump.feeds), pump.gain * setting * level_factor)
        changes["sensors"] = {name: {} for name in spec.sensors}  # ideal, because `write` adds the noise
        return template.replace(changes)

    def _draw_pump(self, fed_tanks, operating_flow):
        """The keys of a pump that gives about this flow at half its limit."""
        limit = PUMP_LIMITS[self.pump_unit]
        shares = [1]
        if len(fed_tanks) == 2:
            first_share = self.random.uniform(0.25, 0.8)
            shares = [first_share, 1 - first_share]
        return {
            "gain": operating_flow * self._variation() / (0.5 * limit),
            "max": limit,
            "operating": 0.5 * limit,
            "dead_zone": self.random.choice([0, 0.1]) * limit,
            "feeds": {tank: {"share": share} for tank, share in zip(fed_tanks, shares, strict=True)},
        }

    def _variation(self):
        return self.random.uniform(0.8, 1.25)
