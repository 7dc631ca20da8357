"""Rising maps from an output to the latent value that the Gaussian process models."""

import numpy as np

from hpcrobust.arrays import Array

_LARGEST_EXPONENT = 200.0


class Warp:
    """Standardises the output, and is the base of the warps that also bend it."""

    name = "plain"

    def __init__(self, values: Array) -> None:
        bent = self._bend(values)
        self.centre = float(bent.mean())
        reach = float(np.abs(bent - self.centre).max())
        # A constant output has no spread, and squares of extreme values overflow.
        spread = reach * float(((bent - self.centre) / reach).std()) if reach else 0.0
        self.spread = spread or abs(self.centre) or 1.0

    @staticmethod
    def suits(values: Array) -> bool:
        return True

    def to_latent(self, values: Array) -> Array:
        return (self._bend(values) - self.centre) / self.spread

    def to_output(self, latent: Array) -> Array:
        return self._unbend(latent * self.spread + self.centre)

    def slope(self, output: Array) -> Array:
        """The output's derivative by the latent value."""
        return np.full(output.shape, self.spread)

    def _bend(self, values: Array) -> Array:
        return values

    def _unbend(self, bent: Array) -> Array:
        return bent


class LogWarp(Warp):
    """For outputs of one sign that grow by factors."""

    name = "log"

    def __init__(self, values: Array) -> None:
        self._sign = float(np.sign(values[0]))
        self._unit = float(np.median(values))
        super().__init__(values)

    @staticmethod
    def suits(values: Array) -> bool:
        low, high = sorted(np.abs([values.min(), values.max()]))
        return bool((values.min() > 0 or values.max() < 0) and high > 1.5 * low)

    def slope(self, output: Array) -> Array:
        slope: Array = self.spread * np.abs(output)
        return slope

    def _bend(self, values: Array) -> Array:
        bent: Array = self._sign * np.log(values / self._unit)
        return bent

    def _unbend(self, bent: Array) -> Array:
        output: Array = self._unit * np.exp(np.minimum(self._sign * bent, _LARGEST_EXPONENT))
        return output


class TailWarp(Warp):
    """For outputs with a few values far from the rest: linear in the middle, log in the tails."""

    name = "tails"

    def __init__(self, values: Array) -> None:
        self._middle, self._width = _middle_and_width(values)
        super().__init__(values)

    @staticmethod
    def suits(values: Array) -> bool:
        middle, width = _middle_and_width(values)
        return bool(width > 0 and np.abs(values - middle).max() > 4 * width)

    def slope(self, output: Array) -> Array:
        slope: Array = self.spread * np.hypot(self._width, output - self._middle)
        return slope

    def _bend(self, values: Array) -> Array:
        bent: Array = np.arcsinh((values - self._middle) / self._width)
        return bent

    def _unbend(self, bent: Array) -> Array:
        held = np.clip(bent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        output: Array = self._middle + self._width * np.sinh(held)
        return output


def _middle_and_width(values: Array) -> tuple[float, float]:
    ordered = np.sort(values)
    middle = float(ordered[len(values) // 2])
    # A high quantile, since late runs crowd around the optimum.
    return middle, float(np.sort(np.abs(ordered - middle))[int(0.8 * (len(values) - 1))])


WARPS: dict[str, type[Warp]] = {warp.name: warp for warp in (Warp, LogWarp, TailWarp)}
