"""What the user asks for: variables, solvers, the objective and where to run."""

from hpcrobust.study.study import Study

__all__ = ["Study"]
