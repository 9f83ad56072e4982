"""Write a controller, and see where it lands among the baselines."""

import numpy as np

import tank_gym


class Proportional(tank_gym.Policy):
    """The pump setting that holds the set-points on the nominal plant, plus proportional feedback."""

    @classmethod
    def declare_gains(cls, task: tank_gym.Task) -> dict[str, tank_gym.Gain]:
        return {"k": tank_gym.Gain(default=300, low=10, high=3000)}

    def control(self, reading: tank_gym.Reading) -> np.ndarray:
        steady_pumps = self.task.plant.equilibrium(levels=reading.setpoints).pumps
        # On this rig pump 1 feeds tank 4 and pump 2 feeds tank 3, so each pump gets the other's error.
        return steady_pumps + self.gains["k"] * reading.errors[..., ::-1]


results = tank_gym.evaluate(Proportional, "QuadTank-v0")
print(results)
results.save("proportional.json")
