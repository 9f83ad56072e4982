"""Building a Stable-Baselines3 model from a recipe, and exporting its actor."""

from typing import Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from tank_agents.training.recipe import Recipe
from tank_gym.arrays import Array
from tank_gym.errors import InputError


def algorithm(algo: str) -> Any:
    return getattr(stable_baselines3, algo.upper())


def rollout_size(algo: str, recipe: Recipe) -> int:
    """The steps between two updates."""
    each = recipe.arguments.get("n_steps", 1) if algo == "ppo" else 1
    return recipe.lanes * (each if isinstance(each, int) else 1)


def build(algo: str, recipe: Recipe, env: VecEnv, seed: int) -> Any:
    activation = torch.nn.Tanh if recipe.activation == "tanh" else torch.nn.ReLU
    policy = {"net_arch": list(recipe.layers), "activation_fn": activation, "optimizer_kwargs": {"fused": True}}
    # The last update comes after the last step, so a rate that fell to zero would waste it, and a short run altogether.
    last = recipe.learning_rate * min(rollout_size(algo, recipe) / recipe.steps, 1)
    arguments = {"learning_rate": LinearSchedule(recipe.learning_rate, last, 1), **recipe.arguments}
    if recipe.action_noise:
        still = np.zeros(env.action_space.shape or ())
        arguments["action_noise"] = NormalActionNoise(still, still + recipe.action_noise)
    if "use_sde" in arguments or not set(recipe.policy) <= {"log_std_init", "n_critics", "ortho_init"}:
        raise InputError("the recipe changes the actor in a way that cannot be exported. Train it with your own code.")
    try:
        return algorithm(algo)(
            "MlpPolicy", env, policy_kwargs=policy | recipe.policy, seed=seed, device="cpu", **arguments
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"Stable-Baselines3 refuses the recipe: {error}") from None


def actor_layers(algo: str, model: Any) -> tuple[tuple[Array, Array], ...]:
    """The linear layers behind the deterministic action."""
    if algo == "ppo":
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    else:
        modules = [*model.actor.latent_pi, model.actor.mu] if algo == "sac" else [*model.actor.mu]
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return tuple(
        (layer.weight.detach().numpy().T.astype(float), layer.bias.detach().numpy().astype(float)) for layer in linear
    )
