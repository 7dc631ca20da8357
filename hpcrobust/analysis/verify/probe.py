"""What every way of measuring a robust value on the solver provides."""

import math
from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.verify.cases import Casebook, Measurements
from hpcrobust.optimize.problem.quantities import Quantity


class Reading(NamedTuple):
    """One quantity's robust value on the solver. It is NaN if the runs that decide it failed."""

    value: float = np.nan
    noise: float = 0.0  # its standard deviation from the solver's noise
    ceiling: float = np.nan  # the most that the true value can plausibly be
    expected: float = np.nan  # what ``value`` would be if the surrogates were right
    sampling: float = 0.0  # its standard deviation from running only some of the scenarios

    @property
    def sd(self) -> float:
        return math.hypot(self.noise, self.sampling)


class Probe:
    """Measures some quantities. ``allowance`` is the number of scenarios that the user asked for.

    A probe adds its first scenarios to the casebook when it is made.
    """

    def __init__(self, book: Casebook, quantities: list[Quantity], allowance: int | None) -> None:
        self.book, self.basis, self.allowance = book, book.basis, allowance
        self.rows = [quantity.row for quantity in quantities]
        self.left = 0  # the most scenarios that later rounds may add
        self.rounds = 1  # the most rounds that it may take
        self.rng = np.random.default_rng([self.basis.study.run.seed, self.basis.problem.finished])
        self.open()

    def open(self) -> None:
        """Add the scenarios of the first round."""

    def read(self, found: Measurements) -> list[Reading]:
        """A reading for each of ``rows``, from every quantity in every case so far."""
        raise NotImplementedError

    def follow_up(self, readings: list[Reading]) -> None:
        """Add the scenarios of the next round, if any are called for."""


class NominalProbe(Probe):
    """Where nothing varies and the solver has no noise, one run is the whole truth."""

    def read(self, found: Measurements) -> list[Reading]:
        values = found.measured[:, self.book.nominal]
        return [Reading(values[q], 0.0, values[q], self.basis.values[q]) for q in self.rows]
