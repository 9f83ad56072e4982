"""How often `fit` with no template predicts new input within three times the noise. Arguments: a range of seeds."""

import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import tank_gym
from synthetic import Rig
from tank_gym import ids
from tank_gym.environments import Setup
from tank_gym.scenario import GENERATED


def error_over_noise(template: str, seed: int, folder: Path) -> float:
    rig = Rig(template, seed)
    tank_gym.fit(rig.write(folder / "log.csv")).plant.save(folder / "rig.toml")
    for scenario in GENERATED:
        Setup(folder / "rig.toml", scenario)  # which raises if bench would refuse it
    check = tank_gym.fit(rig.write(folder / "new.csv"), folder / "rig.toml", check=True)
    return max(check.held_out_rmse.values()) / rig.noise


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:] or [10]))
    for template in (*ids.TEMPLATES, "QuadTankMinPhase-v0"):
        began = time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch:
            errors = [error_over_noise(template, seed, Path(scratch)) for seed in seeds]
        good, seconds = sum(error <= 3 for error in errors), (time.perf_counter() - began) / len(seeds)
        print(f"{template}: {good} of {len(seeds)}, {seconds:.0f} s each:", *(f"{e:.1f}" for e in errors), flush=True)
