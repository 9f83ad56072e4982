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

# The keys of a recipe's `policy` that leave the actor a plain multilayer perceptron.
_EXPORTABLE_POLICY_KEYS = {"log_std_init", "n_critics", "ortho_init"}


def algorithm(algo: str) -> Any:
    """The Stable-Baselines3 class of "ppo", "sac" or "td3"."""
    return getattr(stable_baselines3, algo.upper())


def rollout_size(algo: str, recipe: Recipe) -> int:
    """The steps between two updates."""
    steps_per_lane = recipe.arguments.get("n_steps", 1)
    if algo == "ppo" and isinstance(steps_per_lane, int):  # Stable-Baselines3 refuses any other type, with the reason
        return recipe.lanes * steps_per_lane
    return recipe.lanes


def build(algo: str, recipe: Recipe, env: VecEnv, seed: int) -> Any:
    """A new model, on the CPU."""
    activation = torch.nn.Tanh if recipe.activation == "tanh" else torch.nn.ReLU
    policy = {"net_arch": list(recipe.layers), "activation_fn": activation, "optimizer_kwargs": {"fused": True}}
    # The last update comes after the last step, so a rate that fell to zero would waste it, and a short run altogether.
    final_rate = recipe.learning_rate * min(rollout_size(algo, recipe) / recipe.steps, 1)
    schedule = LinearSchedule(start=recipe.learning_rate, end=final_rate, end_fraction=1)
    arguments = {"learning_rate": schedule, **recipe.arguments}
    if recipe.action_noise:
        zeros = np.zeros(env.action_space.shape or ())
        arguments["action_noise"] = NormalActionNoise(mean=zeros, sigma=zeros + recipe.action_noise)
    if "use_sde" in arguments or not set(recipe.policy) <= _EXPORTABLE_POLICY_KEYS:
        raise InputError("the recipe changes the actor in a way that cannot be exported. Train it with your own code.")
    try:
        return algorithm(algo)(
            "MlpPolicy", env, policy_kwargs=policy | recipe.policy, seed=seed, device="cpu", **arguments
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"Stable-Baselines3 refuses the recipe: {error}") from None


def actor_layers(algo: str, model: Any) -> tuple[tuple[Array, Array], ...]:
    """The weights `[input, output]` and the biases of the linear layers behind the deterministic action."""
    if algo == "ppo":
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    elif algo == "sac":
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = list(model.actor.mu)
    layers = []
    for module in modules:
        if isinstance(module, torch.nn.Linear):
            weights = module.weight.detach().numpy().T.astype(float)
            biases = module.bias.detach().numpy().astype(float)
            layers.append((weights, biases))
    return tuple(layers)
