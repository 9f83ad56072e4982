import gymnasium as gym
import numpy as np
import pytest

import rigs
import tank_gym
from tank_gym import InputError, evaluate, make_policy
from tank_gym.scenario.seeds import scoring_seeds


def test_a_batch_scores_as_the_gymnasium_loop_does(env_id):
    env = gym.make(env_id)
    policy, (observation, info) = make_policy("pi", env), env.reset(seed=scoring_seeds(3)[2])
    policy.reset()
    while "metrics" not in info:
        observation, *_, info = env.step(policy(observation))
    results = evaluate(["pi", "hold"], env_id, episodes=3)
    assert {name: values[2] for name, values in results["pi"].metrics.items()} == info["metrics"]
    assert results["pi"].metrics["iae"].mean() < 0.5 * results["hold"].metrics["iae"].mean()


def test_pi_works_on_a_plant_of_ones_own_with_a_spare_pump():
    plant = rigs.one_tank({"duration": 1000, "pumps.spare": {"gain": 0.1, "max": 10, "feeds": {"h": {"delay": 2}}}})
    results = evaluate(["pi", "hold"], plant, episodes=5)
    assert results["pi"].metrics["iae"].mean() < 0.3 * results["hold"].metrics["iae"].mean()


def test_functions_and_predictors_are_policies():
    def keep(observation):
        assert observation.ndim == 1
        return observation[-2:]

    class Model:
        def predict(self, observation, deterministic=False):
            assert deterministic
            return observation[..., -2:], None

    results = evaluate(["hold", keep, Model()], "TwoTank-v0", episodes=2)
    for name in ("keep", "Model"):
        assert results[name].metrics["iae"] == pytest.approx(results["hold"].metrics["iae"])


def test_a_failing_policy_is_reported_and_the_others_keep_their_scores():
    class Vandal(tank_gym.Policy):
        def control(self, reading):
            self.task.plant.network.size[:] = 0
            return 1 / 0

    def lost(observation):
        return [np.nan, 0]

    def misshapen(observation):
        return 0.0

    results = evaluate([Vandal, lost, misshapen, "pi"], "TwoTank-v0", episodes=2)
    assert "ZeroDivisionError at step 0" in results["Vandal"].failure
    assert "NaN" in results["lost"].failure
    assert "shape" in results["misshapen"].failure
    assert np.array_equal(results["pi"].metrics["iae"], evaluate("pi", "TwoTank-v0", episodes=2)["pi"].metrics["iae"])
    assert "ZeroDivisionError" in str(results)


def test_an_unknown_policy_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'hold'"):
        evaluate(["hodl"], "TwoTank-v0")


def test_what_would_silently_score_something_else_is_refused():
    with pytest.raises(InputError, match="was built for QuadTankMinPhase"):
        evaluate(make_policy("pi", "QuadTankMinPhase-v0"), "QuadTank-v0")
    with pytest.raises(InputError, match="ClipAction would be ignored"):
        evaluate("pi", gym.wrappers.ClipAction(gym.make("TwoTank-v0")))
    with pytest.raises(InputError, match="no room for random set-points"):
        evaluate("pi", rigs.one_tank({"pumps.u.gain": 0.01}))


def test_untuned_baselines_say_so():
    assert "pi, mpc: default gains" in str(evaluate(["pi", "mpc"], "Tank-v0", 1, plant=rigs.one_tank())).replace(
        "mpc, pi", "pi, mpc"
    )
    assert not evaluate("pi", "TwoTank-v0", 1)["pi"].note


def test_a_model_is_reset_and_faulty_counts_fail_only_their_policy():
    class Drifting:
        def reset(self):
            self.setting = -1.0

        def predict(self, observation, deterministic):
            self.setting += 1e-3
            return np.full((len(observation), 2), self.setting), None

    class Miscounting(tank_gym.Policy):
        def control(self, reading):
            return reading.pumps

        def counts(self):
            return {"failures": np.nan}

    model = Drifting()
    results = evaluate({"one": model, "two": model, "bad": Miscounting}, "TwoTank-v0", 1)
    assert results["one"].metrics["iae"] == results["two"].metrics["iae"]
    assert "counts()" in results["bad"].failure
