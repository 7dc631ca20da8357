"""The parts that add up to the kernel. Each takes a share of it, which the likelihood fits."""

from hpcrobust.surrogate.parts.base import Part
from hpcrobust.surrogate.parts.stationary import Stationary
from hpcrobust.surrogate.parts.trend import Trend

PARTS: list[type[Part]] = [Stationary, Trend]
