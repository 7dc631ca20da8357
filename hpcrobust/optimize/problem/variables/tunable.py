"""The place of the tuned variables in a build: its last columns."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.problem.variables.builds import BuildMap
from hpcrobust.study import Study


class TunableMap(BuildMap):
    """Leaves each tuned variable in the middle of its range. Its best setting depends on the
    outputs, so that is for prediction/tuning.py."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.uncertain_columns = slice(self.size, len(self.names))
        self.tuned_columns = slice(len(self.names), None)
        self.is_tuned = bool(study.tuned)
        self.names += study.tuned
        ranges = np.array([variable.range for variable in study.tuned.values()]).reshape(-1, 2)
        self.tuned_low, self.tuned_high = ranges.T

    def tuned(self, built: Array) -> Array:
        """The same builds with their best settings, as far as this space knows them."""
        return built

    def build_values(self, values: Array, scenarios: Array) -> Array:
        built = super().build_values(values, scenarios)
        if not self.is_tuned:
            return built
        middle = np.zeros((*built.shape[:-1], 1)) + (self.tuned_low + self.tuned_high) / 2
        return np.concatenate([built, middle], axis=-1)

    def pull_back(self, designs: Array, scenarios: Array, by_built: Array) -> tuple[Array, Array]:
        return super().pull_back(designs, scenarios, by_built[..., : self.tuned_columns.start])

    def reach(self, deviations: float) -> tuple[Array, Array]:
        low, high = super().reach(deviations)
        return np.append(low, self.tuned_low), np.append(high, self.tuned_high)
