"""Many policies on the same episodes, over workers, with resuming."""

from tank_gym.scoring.evaluation import evaluate
from tank_gym.scoring.jobs import Optimum
from tank_gym.scoring.scheduling import Comparison, run_comparisons

__all__ = ["Comparison", "Optimum", "evaluate", "run_comparisons"]
