"""How the sizes of the errors follow the design, where the study gives them as formulas."""

from typing import Any, NamedTuple

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study import Study
from hpcrobust.study.scaling import box_shares, value_of
from hpcrobust.study.variables.scaled import Scaled


class Factors(NamedTuple):
    """Each size at some designs, over the largest that it can be."""

    errors: Any = 1.0  # (..., design variables)
    spreads: Any = 1.0  # (..., uncertain variables)
    shifts: Any = 1.0  # (..., uncertain variables, design variables)


_CONSTANT = Factors()


class ErrorScaling:
    """``read`` are the design variables that the formulas read."""

    def __init__(self, study: Study) -> None:
        self._names, uncertain = list(study.design), list(study.uncertain.values())
        sizes = (
            {(i,): v.error and v.error.amount for i, v in enumerate(study.design.values())},
            {(i,): v.sd for i, v in enumerate(uncertain)},
            {
                (i, self._names.index(k)): factor
                for i, v in enumerate(uncertain)
                for k, factor in v.shifts.items()
            },
        )
        self._formulas = [
            {at: s for at, s in each.items() if isinstance(s, Scaled)} for each in sizes
        ]
        self._shapes = (len(self._names),), (len(uncertain),), (len(uncertain), len(self._names))
        names = {name for each in self._formulas for s in each.values() for name in s.formula.names}
        self.read = [i for i, name in enumerate(self._names) if name in names]

    def __call__(self, values: Array) -> Factors:
        if not self.read:
            return _CONSTANT
        rows = values.reshape(-1, len(self._names))
        design, parts = {self._names[i]: rows[:, i] for i in self.read}, []
        for formulas, shape in zip(self._formulas, self._shapes, strict=True):
            factors = np.ones((len(rows), *shape))
            for at, scaled in formulas.items():
                factors[:, *at] = value_of(scaled, design) / scaled
            parts.append(factors.reshape(*values.shape[:-1], *shape) if formulas else 1.0)
        return Factors(*parts)

    def designs_between(self, low: Array, high: Array) -> Array:
        """Values (count, ..., variables), among which every error has about its extremes."""
        read = box_shares(len(self.read)) if self.read else np.empty((1, 0))
        shares = np.repeat([[0.0], [1.0]], len(read), axis=0).repeat(len(self._names), axis=1)
        shares[:, self.read] = np.tile(read, (2, 1))
        shares = np.expand_dims(shares, tuple(range(1, low.ndim)))
        designs: Array = (1 - shares) * low + shares * high
        return designs
