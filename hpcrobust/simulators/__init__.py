"""Run one evaluation of a solver in one folder. This is all that a worker needs."""

from hpcrobust.simulators.evaluation import Outcome, evaluate
from hpcrobust.simulators.runnable import check_runnable

__all__ = ["Outcome", "check_runnable", "evaluate"]
