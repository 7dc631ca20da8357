"""The methods that a study can name."""

from hpcrobust.optimize.methods.auto import Auto
from hpcrobust.optimize.methods.base import Method
from hpcrobust.optimize.problem import Problem


def make_method(problem: Problem) -> Method:
    return Auto(problem)
