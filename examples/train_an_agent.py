"""Train PPO in your own code and compare it with tuned PI: `python train_an_agent.py [STEPS]`.

Needs the extra rl.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

import tank_agents
import tank_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
env = tank_agents.make_vec_env("QuadTank-v0", n_envs=64, seed=0, features=True)
model = PPO(
    "MlpPolicy",
    env,
    learning_rate=LinearSchedule(start=2e-3, end=0, end_fraction=1),
    n_steps=250,
    batch_size=1000,
    n_epochs=4,
    gamma=0.95,
    gae_lambda=0.8,
    policy_kwargs={"log_std_init": -1},
    seed=0,
)
model.learn(steps)
model.save("model.zip")
print(tank_gym.evaluate({"my PPO": model, "pi": "pi"}, "QuadTank-v0", references=False))
