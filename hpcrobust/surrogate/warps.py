"""Rising maps from outputs (k, m) to the latent values that the Gaussian process models."""

import numpy as np

from hpcrobust.arrays import Array

_LARGEST_EXPONENT = 200.0


class Warp:
    """Standardises each output, and is the base of the warps that also bend it."""

    def __init__(self, values: Array) -> None:
        bent = self._bend(values)
        self.centre = bent.mean(1, keepdims=True)
        varies = np.ptp(bent, axis=1, keepdims=True) > 0
        self.centre = np.where(varies, self.centre, bent[:, :1])
        # Squares of extreme values overflow, and a constant output has no spread.
        reach = np.where(varies, np.abs(bent - self.centre).max(1, keepdims=True), 1.0)
        spread = reach * ((bent - self.centre) / reach).std(1, keepdims=True)
        self.spread = np.where(varies, spread, np.abs(self.centre) + (self.centre == 0))

    @staticmethod
    def is_defined(values: Array) -> bool:
        return True

    @staticmethod
    def may_help(values: Array) -> bool:
        return True

    def to_latent(self, values: Array) -> Array:
        latent: Array = (self._bend(values) - self.centre) / self.spread
        return latent

    def to_outputs(self, latent: Array) -> Array:
        return self._unbend(latent * self.spread + self.centre)

    def slopes(self, outputs: Array) -> Array:
        """The outputs' derivatives by the latent values, (k, m) or (k, 1)."""
        return np.asarray(self.spread)

    def _bend(self, values: Array) -> Array:
        return values

    def _unbend(self, bent: Array) -> Array:
        return bent


class LogWarp(Warp):
    """For outputs of one sign that grow by factors."""

    def __init__(self, values: Array) -> None:
        self._unit = values[:, :1]
        self._sign = np.sign(self._unit)
        super().__init__(values)

    @staticmethod
    def is_defined(values: Array) -> bool:
        return bool((values * np.sign(values[:, :1]) > 0).all())

    @staticmethod
    def may_help(values: Array) -> bool:
        return bool((np.abs(values).max(1) > 1.5 * np.abs(values).min(1)).any())

    def slopes(self, outputs: Array) -> Array:
        slopes: Array = self.spread * np.abs(outputs)
        return slopes

    def _bend(self, values: Array) -> Array:
        bent: Array = self._sign * np.log(values / self._unit)
        return bent

    def _unbend(self, bent: Array) -> Array:
        outputs: Array = self._unit * np.exp(np.minimum(self._sign * bent, _LARGEST_EXPONENT))
        return outputs


class TailWarp(Warp):
    """For outputs with a few values far from the rest: linear in the middle, log in the tails."""

    def __init__(self, values: Array) -> None:
        self._middle, self._width = _middle_and_width(values)
        super().__init__(values)

    @staticmethod
    def is_defined(values: Array) -> bool:
        return bool((_middle_and_width(values)[1] > 0).all())

    @staticmethod
    def may_help(values: Array) -> bool:
        middle, width = _middle_and_width(values)
        return bool((np.abs(values - middle) > 4 * width).any())

    def slopes(self, outputs: Array) -> Array:
        slopes: Array = self.spread * np.hypot(self._width, outputs - self._middle)
        return slopes

    def _bend(self, values: Array) -> Array:
        bent: Array = np.arcsinh((values - self._middle) / self._width)
        return bent

    def _unbend(self, bent: Array) -> Array:
        held = np.clip(bent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        outputs: Array = self._middle + self._width * np.sinh(held)
        return outputs


def _middle_and_width(values: Array) -> tuple[Array, Array]:
    count = values.shape[1]
    middle = np.sort(values)[:, [count // 2]]
    # A high quantile, since late runs crowd around the optimum.
    return middle, np.sort(np.abs(values - middle))[:, [int(0.8 * (count - 1))]]


WARPS: dict[str, type[Warp]] = {"plain": Warp, "log": LogWarp, "tails": TailWarp}
