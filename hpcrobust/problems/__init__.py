"""Test problems with known robust optima, for scoring a method by its true regret.

>>> from hpcrobust import problems
>>> problem = problems.get("minimax-f8")
>>> problem.regret({"x1": 4.0})
1.0
"""

from hpcrobust.problems.catalogue import get, select
from hpcrobust.problems.problem import Problem

__all__ = ["Problem", "get", "select"]
