"""Twins: neighbouring lanes that play the same episode, so that PPO can tell good actions from good luck."""

from tank_gym.arrays import Array


def subtract_mean_of_twins(advantages: Array, twins: int) -> None:
    """Subtract from each of PPO's `advantages[step, lane]` the mean of its set of twins, in place.

    They met the same set-points, disturbances and noise, so what is left is due to the actions. The gradient keeps its
    direction, since a lane's action does not affect its twins (Mao et al. 2019, "Variance reduction for reinforcement
    learning in input-driven environments").
    """
    if twins > 1:
        sets = advantages.reshape(len(advantages), -1, twins)
        sets -= sets.mean(axis=2, keepdims=True)
