"""Rising maps from outputs (k, m) to the latent values that the Gaussian process models."""

import numpy as np

from hpcrobust.arrays import Array

_LARGEST_EXPONENT = 200.0


class Warp:
    """Standardises each output, and is the base of a warp that also bends it."""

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


WARPS: dict[str, type[Warp]] = {"plain": Warp, "log": LogWarp}
