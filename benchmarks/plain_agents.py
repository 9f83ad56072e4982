"""What a newcomer gets: Stable-Baselines3's default PPO and SAC on the bare `QuadTank-v0`, with three seeds each."""

import time

import gymnasium as gym
import torch
from stable_baselines3 import PPO, SAC

import tank_gym

ENV = "QuadTank-v0"
SEEDS = range(3)
TRAINING_STEPS = {PPO: 100_000, SAC: 20_000}

if __name__ == "__main__":
    torch.set_num_threads(1)
    for algorithm, steps in TRAINING_STEPS.items():
        start = time.process_time()
        models = [algorithm("MlpPolicy", gym.make(ENV), seed=seed).learn(steps) for seed in SEEDS]
        seconds_per_run = (time.process_time() - start) / len(SEEDS)
        print(f"{algorithm.__name__}, {steps:,} steps: {seconds_per_run:.0f} s a run")
        print(tank_gym.evaluate({"plain": models, "pi": "pi", "hold": "hold"}, ENV, references=False), flush=True)
