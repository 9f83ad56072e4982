"""Stable-Baselines3 models that were trained under `VecNormalize`, and so need its statistics to be scored."""
