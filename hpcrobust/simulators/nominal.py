"""The point at which ``hpcrobust check`` tries a solver."""

import math

from hpcrobust.study import Study
from hpcrobust.study.variables import DesignVariable


def nominal_point(study: Study) -> dict[str, float]:
    """Every variable as built, for the middle design and the nominal uncertainty."""
    point = {name: _middle(variable) for name, variable in study.design.items()}
    for name, variable in study.uncertain.items():
        point[name] = variable.nominal
        for moved, factor in variable.shifts.items():
            point[moved] += factor * variable.nominal
    # 0.15, not 0.15000000000000002.
    return {name: float(f"{value:.15g}") for name, value in point.items()}


def _middle(variable: DesignVariable) -> float:
    low, high = variable.range
    middle = math.sqrt(low) * math.sqrt(high) if variable.scale == "log" else low + (high - low) / 2
    return low + round((middle - low) / variable.step) * variable.step if variable.step else middle
