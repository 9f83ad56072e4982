"""How often `fit`, given no template, predicts a second log within three times the noise.

The arguments are those of Python's `range`, and give the seeds of the random rigs. The default is 10 seeds.
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for `synthetic`

import tank_gym
from synthetic import Rig
from tank_gym import ids
from tank_gym.environments import Setup
from tank_gym.ids import GENERATED

MAX_GOOD_ERROR = 3  # times the noise


def relative_error(template: str, seed: int, folder: Path) -> float:
    """Fit one log of a random rig. Return the largest RMS error on a second log, divided by the noise."""
    rig = Rig(template, seed)
    plant_file = folder / "rig.toml"
    first_log = rig.write(folder / "log.csv")
    tank_gym.fit(first_log).plant.save(plant_file)
    for scenario in GENERATED:
        Setup(plant_file, scenario)  # raises if bench would refuse the plant
    second_log = rig.write(folder / "new.csv")
    check = tank_gym.fit(second_log, plant_file, check=True)
    return max(check.held_out_rmse.values()) / rig.noise


def main() -> None:
    arguments = [int(argument) for argument in sys.argv[1:]]
    seeds = range(*arguments) if arguments else range(10)
    for template in (*ids.TEMPLATES, "QuadTankMinPhase-v0"):
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            errors = [relative_error(template, seed, Path(folder)) for seed in seeds]
        seconds_each = (time.perf_counter() - start) / len(seeds)
        good = sum(error <= MAX_GOOD_ERROR for error in errors)
        listed = " ".join(f"{error:.1f}" for error in errors)
        print(f"{template}: {good} of {len(seeds)}, {seconds_each:.0f} s each: {listed}", flush=True)


if __name__ == "__main__":
    main()
