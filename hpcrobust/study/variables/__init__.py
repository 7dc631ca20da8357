"""What the engineer chooses, what varies by itself, and what is tuned on each part."""

from hpcrobust.study.variables.base import ErrorSize, Range, check_pair
from hpcrobust.study.variables.choices import Choice, spell
from hpcrobust.study.variables.correlation import Correlation, correlation_matrix
from hpcrobust.study.variables.design import DesignVariable
from hpcrobust.study.variables.tuned import TunedVariable
from hpcrobust.study.variables.uncertain import UncertainVariable

__all__ = [
    "Choice",
    "Correlation",
    "DesignVariable",
    "ErrorSize",
    "Range",
    "TunedVariable",
    "UncertainVariable",
    "check_pair",
    "correlation_matrix",
    "spell",
]
