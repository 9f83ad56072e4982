"""Many policies on the same episodes, over workers, with resuming."""

from tank_gym.scoring.evaluation import evaluate
from tank_gym.scoring.jobs import Optimum
from tank_gym.scoring.scheduling import Comparison, run_comparisons
from tank_gym.scoring.worker import ONE_THREAD

__all__ = ["ONE_THREAD", "Comparison", "Optimum", "evaluate", "run_comparisons"]
