"""Sensors, limits, prices and preview: their mistakes, and the generated scenarios on users' rigs."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import rigs
from tank_gym import InputError, evaluate, load_plant
from tank_gym.environments import Setup
from tank_gym.ids import GENERATED
from tank_gym.scenario.seeds import TUNING


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[limits]\nh1 = [19, 20]\nh3 = [0, 0.1]", r"limits: .*no set-point satisfies.*Widen"),
        ("[limits]\nh1 = [5, 10]\n[[setpoints]]\ntime = 0\nlevels.h1 = 12", r"levels\.h1: .*widen the limits"),
        ("[limits]\nh9 = [5, 10]", r"limits.*h9"),
        ('sensors = ["h1", "h3"]', r"sensors: leaves out the controlled h2\. Add"),
        ('sensors = ["h1", "h2", "h7"]', r"sensors: .*h7"),
        ("[prices]\ntravel = -0.2", r"prices\.travel: .*0 or more"),
        ("[prices]\nviolation = nan", r"prices\.violation: .*0 or more"),
        ("duration = 100\npreview = 101", r"preview: .*100 s\. Shorten"),
        ("[hidden]\npump_curve = [0, 1]", r"pump_curve: .*Keep it"),
        ("[[setpoints]]\ntime = 0\nwaves = 2", r"waves: .*Give a ramp"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=rf"(?s)mine\.toml.*{message}"):
        gym.make("QuadTankMinPhase-v0", scenario=tmp_path / "mine.toml")


@pytest.mark.parametrize("scenario", GENERATED[3:])
@pytest.mark.parametrize(
    "plant",
    [rigs.one_tank(), load_plant(Path(__file__).parents[1] / "fixtures" / "v1" / "plant.toml")],
    ids=["one tank", "stored"],
)
def test_a_users_rig_has_every_scenario(plant, scenario):
    results = evaluate(["pi", "mpc", "hold"], plant, 4, scenario=scenario)
    assert all(results[law].metrics["iae"].mean() < results["hold"].metrics["iae"].mean() for law in ("pi", "mpc"))


def test_setpoints_lie_within_the_limits_and_close_to_them(env_id):
    setup = Setup(env_id, "limits")
    limits, controlled = np.array([setup.task.level_min, setup.task.level_max]), setup.plant.controlled
    envs = gym.make_vec(env_id, 16, scenario="limits")
    levels = envs.reset(seed=TUNING)[1]["levels"]
    setpoints = np.array([envs.step(np.zeros((16, 2)))[4]["setpoints"] for _ in range(setup.steps)])
    assert np.all((limits[0] <= levels) & (levels <= limits[1]))
    gaps = np.minimum(setpoints - limits[0, controlled], limits[1, controlled] - setpoints).min(axis=-1)
    assert gaps.min() >= 0 and np.mean(gaps < 0.01 * setup.plant.heights.max()) > 0.15
