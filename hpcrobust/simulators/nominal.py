"""The point at which ``hpcrobust check`` tries a solver."""

import math
from collections.abc import Mapping
from typing import Any

from hpcrobust.study import Study
from hpcrobust.study.scaling import value_of
from hpcrobust.study.variables import DesignVariable
from hpcrobust.study.variables.scaled import Scaled


def nominal_design(study: Study) -> dict[str, float]:
    """The start, or else the middle of each range, as numbers."""
    return {name: _middle(variable) for name, variable in study.design.items()}


def nominal_point(study: Study, design: Mapping[str, float] | None = None) -> dict[str, Any]:
    """Every variable as built without errors, for a design that is by default the nominal one."""
    drawn = design or nominal_design(study)
    point = dict(drawn)
    for name, variable in study.uncertain.items():
        point[name] = variable.nominal
        for moved, factor in variable.shifts.items():
            size = float(value_of(factor, drawn)) if isinstance(factor, Scaled) else factor
            point[moved] += size * variable.nominal
    point |= {name: variable.nominal for name, variable in study.tuned.items()}
    # 0.15, not 0.15000000000000002.
    return {
        name: study.variables[name].from_number(float(f"{v:.15g}")) for name, v in point.items()
    }


def _middle(variable: DesignVariable) -> float:
    if variable.start is not None:
        return variable.check_value(variable.start)
    low, high = variable.range
    middle = math.sqrt(low) * math.sqrt(high) if variable.scale == "log" else low + (high - low) / 2
    return variable.nearest(middle)
