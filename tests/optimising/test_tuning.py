import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import rigs
from tank_gym import Gain, Policy, make_policy
from tank_gym.environments import Setup
from tank_gym.optimising import tuning
from tank_gym.policies import find
from tank_gym.policies.gains import read_gains
from tank_gym.scenario import seeds

PROPORTIONAL = """
from tank_gym import Gain, Policy

class P(Policy):
    @classmethod
    def declare_gains(cls, task):
        return {"k": Gain(0.01, 0.01, 100)}

    def control(self, reading):
        return 4 + self.gains["k"] * reading.errors
"""


def test_a_users_policy_is_tuned_and_scored_from_the_command_line(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(rigs.ONE_TANK.replace("100", "600"), encoding="utf-8")
    (tmp_path / "mine.py").write_text(PROPORTIONAL)
    cli("tune", "rig.toml", "--policy", "mine.py:P", "--generations", 3, "--out", "p.toml")
    record = read_gains(tmp_path / "p.toml").tuning
    assert record.finished and record.iae < 0.7 * record.default_iae
    table = cli("bench", "rig.toml", "--policy", "mine.py:P", "--policy", "mine.py:P@p.toml", "--episodes", 5)
    assert table.index("mine.py:P@p.toml") < table.index("mine.py:P ")


def test_tuning_finds_a_known_optimum_past_gains_that_give_nan_and_plays_only_tuning_seeds(monkeypatch):
    class Constant(Policy):
        @classmethod
        def declare_gains(cls, task):
            return {"u": Gain(1, 0, 10)}

        def control(self, reading):
            return np.where(self.gains["u"] > 8, np.nan, self.gains["u"])

    setup, played = rigs.make(rigs.one_tank(), start={"equilibrium": {"h": 16}}).setup, set()
    draw = setup.episodes
    monkeypatch.setattr(setup, "episodes", lambda chosen: played.update(chosen) or draw(chosen))
    assert tuning.tune(Constant, setup, episodes=2, generations=30, workers=1).gains["u"] == pytest.approx(
        40 * rigs.C, rel=1e-3
    )
    assert played == {seeds.TUNING, seeds.TUNING + 1}


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_an_interrupted_search_keeps_its_best_gains(tmp_path):
    command = [sys.executable, "-m", "tank_gym", "tune", "TwoTank-v0", "--policy", "pi", "--generations", "5000"]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    search = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=restore)
    while not (tmp_path / "gains.toml").exists() and search.poll() is None:
        time.sleep(0.1)
    search.send_signal(signal.SIGINT)
    assert "Interrupted" in search.communicate()[1]
    assert not read_gains(tmp_path / "gains.toml").tuning.finished
    make_policy("pi", Setup("TwoTank-v0"), tmp_path / "gains.toml")


def test_a_policy_without_gains_cannot_be_tuned(cli):
    assert "no gains to tune" in cli("tune", "TwoTank-v0", "--policy", "hold", ok=False)


def test_a_search_stops_once_it_has_settled_and_gives_the_same_on_two_cores():
    one, two = (tuning.tune(find("pi"), Setup("TwoTank-v0"), workers=workers) for workers in (1, 2))
    assert one == two and one.tuning.finished and one.tuning.generations < tuning.GENERATIONS
