import gymnasium as gym
import numpy as np
import pytest
import torch

from tank_gym import Gain, InputError, Policy, Scenario, evaluate, make_policy
from tank_gym.environments import Setup
from tank_gym.optimising import tune
from tank_gym.playing import play
from tank_gym.playing.rollout import play_single
from tank_gym.policies import obstacle, registered
from tank_gym.scenario.seeds import scoring_seeds

ENV, EPISODES = "TwoTank-v0", 5
SHORT = Scenario(duration=120, setpoints=[{"time": 0}, {"time": 60}])


def score(policy, **keywords):
    return evaluate({"it": policy}, ENV, EPISODES, scenario=SHORT, **keywords)["it"]


def in_a_loop(function):
    """Each episode's IAE from a plain Gymnasium loop."""
    env, scores = gym.make(ENV, scenario=SHORT), []
    for seed in scoring_seeds(EPISODES):
        observation, info = env.reset(seed=seed)
        while "metrics" not in info:
            observation, *_, info = env.step(function(observation))
        scores.append(info["metrics"]["iae"])
    return pytest.approx(scores, rel=1e-5)


def by_norm(observation):
    errors = observation[..., 6:8]
    return errors / (np.linalg.norm(errors) + 0.02) - 0.5


def by_first_row(observation):
    action = 20 * observation[..., 6:8]
    action[0] -= 0.5  # meant for the first pump
    return action


def disguises(function):
    class WithReset:
        def reset(self):
            pass

        def __call__(self, observation):
            return function(observation)

    class Declared(WithReset):
        batched = True

    class Model:
        def predict(self, observation, deterministic):
            return function(observation), None

    class Subclass(Policy):
        def control(self, reading):
            return self.task.pumps(function(self.task.observation(reading)))

    return [function, WithReset, Declared, Model(), Subclass]


@pytest.mark.parametrize("function", [by_norm, by_first_row])
def test_every_form_of_a_policy_scores_as_it_does_alone(function):
    expected = in_a_loop(function)
    for policy in disguises(function):
        assert score(policy).metrics["iae"] == expected, policy


def test_batched_false_counts_beside_predict():
    class Model:
        batched = False

        def predict(self, observation, deterministic):
            assert observation.ndim == 1
            return by_norm(observation), None

    assert score(Model()).metrics["iae"] == in_a_loop(by_norm)


def test_policies_that_need_a_batch_keep_working():
    expected = in_a_loop(lambda observation: 20 * observation[6:8])
    for policy in disguises(lambda batch: 20 * batch[:, 6:8])[1:]:
        assert score(policy).metrics["iae"] == expected and not score(policy).note
    whole = score(disguises(lambda batch: 20 * batch.reshape(EPISODES, 10)[:, 6:8])[1])
    assert whole.metrics["iae"] == expected and "only whole batches" in whole.note


def test_a_memory_without_reset_is_reported():
    class Integrator:
        total = 0.0

        def __call__(self, observation):
            self.total = self.total + 0.01 * observation[..., 6:8]
            return self.total

    class Model(Integrator):
        def predict(self, observation, deterministic):
            return self(observation), None

    with pytest.warns(UserWarning, match="carries a memory"):
        assert "does not repeat" in score(Integrator()).note
    assert score(Model()).note and not score(by_norm).note


def test_a_policy_whose_lanes_mix_is_not_tuned():
    class Mixing(Policy):
        @classmethod
        def declare_gains(cls, task):
            return {"k": Gain(100, 1, 1000)}

        def control(self, reading):
            return 100 + self.gains["k"] * reading.errors / np.linalg.norm(reading.errors)

    with pytest.raises(InputError, match="differently in a batch"):
        tune(Mixing, Setup(ENV, SHORT), lambda best: None)


@pytest.mark.parametrize("env", ["QuadTankDelay-v0", "QuadTankStateCoupled-v0"])
def test_shipped_policies_need_no_check(env):
    setup = Setup(env, SHORT)
    for name in registered():
        if not obstacle(name, setup.task):
            policy = make_policy(name, setup)
            together, alone = play(setup, policy, [0, 1, 2]), play_single(setup, policy, 2)
            assert together.metrics["iae"][2] == pytest.approx(alone.metrics["iae"][0], rel=1e-4), name


def test_a_torch_module_plays_in_evaluation_mode():
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(10, 2), torch.nn.Dropout(), torch.nn.Tanh())
    weights, biases = (part.detach().numpy() for part in network.parameters())
    assert score(network).metrics["iae"] == in_a_loop(lambda observation: np.tanh(weights @ observation + biases))
    assert network.training


def test_an_action_with_a_state_gets_a_hint():
    assert "return the action alone" in score(lambda observation: (observation[-2:], None)).failure


@pytest.mark.parametrize("batched", [True, False])
def test_a_memory_that_reset_leaves_behind_is_reported(batched):
    class Leaky(Policy):
        total = 0.0

        def control(self, reading):
            self.total += 0.01 * reading.errors.mean()
            return 100 + self.total + 0 * reading.errors

    Leaky.batched = batched
    with pytest.warns(UserWarning, match="carries a memory"):
        assert "does not repeat" in score(Leaky).note


@pytest.mark.parametrize("first", [torch.nn.Flatten(), torch.nn.BatchNorm1d(10)])
def test_a_torch_module_that_needs_a_batch_gets_a_batch_of_one(first):
    torch.manual_seed(0)
    network = torch.nn.Sequential(first, torch.nn.Linear(10, 2), torch.nn.Tanh()).eval()
    expected = in_a_loop(lambda observation: network(torch.tensor(observation)[None])[0].detach().numpy())
    assert score(network).metrics["iae"] == expected


def test_scalar_code_in_a_batch_gets_its_line_and_a_hint():
    class Scalar(Policy):
        def control(self, reading):
            return [200, 200] if reading.errors[0] > 0 else [0, 0]

    line = Scalar.control.__code__.co_firstlineno + 1
    assert f"(test_fairness.py, line {line})" in score(Scalar).failure and "batched = False" in score(Scalar).failure


def test_an_answer_in_the_wrong_unit_gets_a_hint():
    task = Setup(ENV).task

    class AsAction(Policy):
        def control(self, reading):
            return np.zeros_like(reading.pumps) - 0.5

    assert "task.action()" in score(lambda observation: 200 + 3 * task.read(observation).errors).note
    assert "check the unit" in score(AsAction).note
    assert not score(lambda observation: 3 * np.sign(observation[6:8])).note


def test_a_policy_built_for_another_scenario_says_what_it_cannot_know():
    results = evaluate({"built": make_policy("mpc", ENV), "named": "mpc@standard"}, ENV, 1, scenario="limits")
    assert "does not know the limits" in results["built"].note and "does not know" not in results["named"].note
    assert "gains tuned for standard" in results["named"].note


def test_a_torchrl_actor_gets_a_hint_that_works():
    from tensordict import TensorDict
    from tensordict.nn import TensorDictModule

    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(10, 2), torch.nn.Tanh())
    actor = TensorDictModule(lambda x: (network(x), x), in_keys=["observation"], out_keys=["action", "seen"])
    wrapped = eval(
        score(actor).failure.partition("in a function: ")[2], {**globals(), "actor": actor, "TensorDict": TensorDict}
    )
    assert score(wrapped).metrics["iae"] == pytest.approx(score(network).metrics["iae"])


def test_the_models_of_other_libraries_get_a_hint():
    cql = type("CQL", (), {"__module__": "d3rlpy.algos.qlearning.cql", "predict": lambda self, x: x[:, :2]})()
    assert "model.predict(o[None])[0]" in score(cql).failure
    with pytest.raises(InputError, match="Wrap an RLlib model"):
        score(type("PPO", (), {"__module__": "ray.rllib.algorithms.ppo.ppo"})())
