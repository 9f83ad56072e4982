"""Record a law's episodes as a Minari dataset for offline RL, and load it again.

Needs `pip install "minari[create,hdf5]"`.
"""

import os

import gymnasium as gym
import minari

import tank_gym

os.environ.setdefault("MINARI_DATASETS_PATH", os.path.abspath("datasets"))
# Minari wants the same info at every step, so the running metrics come with each.
env = minari.DataCollector(gym.make("QuadTank-v0", info_metrics="always"), record_infos=True)
policy = tank_gym.make_policy("pi", env)
for seed in range(3):  # training seeds
    observation, _ = env.reset(seed=seed)
    policy.reset()
    truncated = False
    while not truncated:
        observation, _, _, truncated, _ = env.step(policy(observation))
env.create_dataset("quadtank/pi-v0", algorithm_name="tuned PI", description="PI on the standard scenario")

for episode in minari.load_dataset("quadtank/pi-v0"):
    final_iae = episode.infos["metrics"]["iae"][-1]
    print(f"episode {episode.id}: {len(episode)} steps, IAE {final_iae:.0f}")
