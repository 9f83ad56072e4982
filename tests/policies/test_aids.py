import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import rigs
from tank_gym import Gain, InputError, Policy, Reading, Results, Scenario, evaluate, make_policy
from tank_gym.environments import Setup
from tank_gym.optimising import tune
from tank_gym.playing import play
from tank_gym.policies import Effort, Gains, obstacle, read_gains, registered

PRICED = Scenario(duration=150, prices={"travel": 0.2}, preview=10, setpoints=[{"time": 30}, {"time": 90}])
SIGNALS = st.lists(st.floats(1, 9), min_size=2, max_size=30)
USERS_PI = """
import numpy as np
from tank_gym import Gain, Policy

class PI(Policy):
    @classmethod
    def declare_gains(cls, task):
        return {"kp": Gain(20.0, 1, 1000), "ti": Gain(80.0, 5, 2000)}

    def start(self, reading):
        self.integral = reading.pumps
        self.kp, self.ti = self.gains.values()

    def control(self, reading):
        self.integral = np.clip(self.integral + self.kp * reading.errors * self.task.dt / self.ti, 0, 500)
        return self.integral + self.kp * reading.errors
"""


class Echo(Policy):
    """Sets the pump to the level that it sees."""

    def control(self, reading):
        assert reading.errors == pytest.approx(reading.setpoints - reading.levels, abs=1e-4)
        return reading.levels


def echoed(levels, **gains):
    policy, pumps, settings = make_policy(Echo, rigs.one_tank(), gains), np.array(levels[:1]), []
    for level in np.array(levels)[:, None]:
        observation = policy.task.observation(Reading(level, 0 * level + 5, 0 * level, 5 - level, pumps))
        pumps = policy.task.pumps(policy(observation))
        settings.append(pumps[0])
    return np.array(settings)


@given(SIGNALS)
def test_the_filter_is_scipys_first_order_lag(levels):
    pole = np.exp(-1 / 3)
    expected = levels[0] + lfilter([1 - pole], [1, -pole], np.subtract(levels, levels[0]))
    assert echoed(levels, filter=3) == pytest.approx(expected, abs=1e-4)


@given(SIGNALS, st.sampled_from([{"gap": 0.01}, {"slack": 0.05}]))
def test_backlash_stays_within_its_band_and_moves_only_from_its_edge(levels, half_a_unit):
    outputs = echoed(levels, **half_a_unit)
    distance, moves = np.abs(outputs - levels), np.abs(np.diff(outputs)) > 1e-4
    assert distance.max() <= 0.5 + 1e-4
    assert distance[1:][moves] == pytest.approx(0.5, abs=1e-4)


def test_a_setting_at_a_limit_passes_the_slack():
    assert echoed([5, 10, 0], slack=0.05) == pytest.approx([5, 10, 0], abs=1e-4)


def test_a_policy_keeps_a_gain_of_its_own_that_has_an_aids_name():
    class Own(Echo):
        @classmethod
        def declare_gains(cls, task):
            return {"slack": Gain(1, 0, 5)}

    score = evaluate({"it": make_policy(Own, rigs.one_tank(), {"slack": 3})}, rigs.one_tank(), 1)["it"]
    assert (
        np.array_equal(score.actions, evaluate(Echo, rigs.one_tank(), 1)["Echo"].actions) and "aids" not in score.note
    )


def test_pi_gets_no_aid_but_anticipation():
    setup = Setup("TwoTank-v0", PRICED)
    with pytest.raises(InputError, match="unknown gain 'slack'"):
        make_policy("pi", setup, {"slack": 0.01})
    found = tune(type(make_policy("pi", setup)), setup, generations=2, episodes=2, workers=1)
    assert found.gains.keys() <= {"kp", "ti", "tt", "anticipation"}


def test_a_users_policy_can_ask_for_the_observer():
    seen = []

    class FullState(Policy):
        @classmethod
        def declare_aids(cls, task):
            return [*super().declare_aids(task), "observer"]

        def control(self, reading):
            seen.append(reading.levels)
            return np.full_like(reading.pumps, 3.5)

    setup = Setup("QuadTankMinPhase-v0", Scenario(sensors=["h1", "h2"], duration=300))
    assert "aids: observer of h3 and h4" in play(setup, make_policy(FullState, setup), [0]).note
    assert seen[-1][0, 2:] == pytest.approx(setup.plant.equilibrium([3.5, 3.5]).levels[2:], abs=0.1)
    FullState.declare_aids = classmethod(lambda cls, task: ["observr"])
    with pytest.raises(InputError, match="Did you mean 'observer'"):
        make_policy(FullState, setup)


def test_a_users_policy_is_tuned_with_aids_and_its_row_names_them(cli, tmp_path):
    (tmp_path / "mine.py").write_text(USERS_PI)
    PRICED.save(tmp_path / "priced.toml")
    where = "TwoTank-v0", "--scenario", "priced.toml", "--policy", "mine.py:PI"
    cli("tune", *where, "--no-aids", "--generations", 10, "--episodes", 6, "--out", "bare.toml")
    assert read_gains(tmp_path / "bare.toml").gains.keys() == {"kp", "ti"}
    cli("bench", *where, "--tune", "--policy", "mine.py:PI@bare.toml", "--episodes", 8, "--out", "results.json")
    aided, bare = (Results.load(tmp_path / "results.json")[name] for name in ("mine.py:PI", "mine.py:PI@bare.toml"))
    assert "anticipation" in aided.note and not bare.note
    assert aided.metrics["objective"].mean() < 0.8 * bare.metrics["objective"].mean()
    (kept,) = tmp_path.glob("tuned.gains/TwoTank-v0-*/mine*.toml")
    assert aided.effort == Effort(96, read_gains(kept).tuning.steps) and bare.effort.episodes == 6


def test_the_recorded_effort_is_what_was_simulated(monkeypatch):
    setup, lanes = Setup("TwoTank-v0", PRICED), []
    draw = setup.episodes
    monkeypatch.setattr(setup, "warm_up", lambda seed: None)
    monkeypatch.setattr(setup, "episodes", lambda seeds: lanes.extend(seeds) or draw(seeds))
    found = tune(type(make_policy("pid", setup)), setup, generations=3, episodes=20, workers=1)
    assert (found.tuning.episodes, found.tuning.steps) == (len(set(lanes)), 150 * len(lanes))
    assert (
        "tuned on TwoTank-v0"
        in evaluate({"it": make_policy("pid", "QuadTank-v0", Gains(found))}, "QuadTank-v0", 1)["it"].note
    )


@pytest.mark.parametrize("env", ["QuadTank-v0", "QuadTankStateCoupled-v0"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_every_shipped_policy_rides_out_bad_samples(env, bad):
    setup = Setup(env)
    setup.steps = 120

    class Glitching:
        def __init__(self, policy):
            self.policy, self.reset, self.step = policy, policy.reset, -1

        def __call__(self, observations):
            self.step, observations = self.step + 1, observations.copy()
            if self.step in (0, 30):  # each entry in a lane of its own, and all of them in the last lane
                observations[np.arange(12), np.arange(12)] = observations[12] = bad
            return self.policy(observations)

    for name in registered():
        if not obstacle(name, setup.task):
            clean = play(setup, make_policy(name, setup), [0]).metrics["iae"]
            assert play(setup, Glitching(make_policy(name, setup)), [0] * 13).metrics["iae"].max() < 2.5 * clean, name
