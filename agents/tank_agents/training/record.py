"""What a run has done so far."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tank_agents.training.recipe import Recipe
from tank_gym.formats import Document
from tank_gym.reports import literal


class Record(Document):
    algo: str
    environment: str
    plant: dict[str, Any]
    recipe: Recipe
    seed: int
    versions: dict[str, str]
    steps: int = 0
    finished: bool = False
    curve: tuple[tuple[int, float], ...] = ()  # steps, and the mean IAE on the validation episodes


def learning_curve(record: Record, plant_name: str) -> Figure:
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(*np.transpose(record.curve), ".-", label="checkpoints")
    axes.plot(*min(record.curve, key=lambda point: point[1]), "o", label="best, which is kept")
    axes.set(xlabel="environment steps", ylabel="IAE on the validation episodes (cm·s)")
    axes.set_title(literal(f"{record.algo} on {plant_name}"))
    axes.grid(alpha=0.25, which="both")
    axes.legend()
    return figure
