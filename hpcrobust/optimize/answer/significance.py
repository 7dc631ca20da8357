"""How large a difference must be to matter."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.search import Search

_NEGLIGIBLE_SHARE = 0.01
# An error bar is wide beyond this share of the value's size.
WIDE_SHARE = 0.2
# A value nearer to zero than this share of its spread says nothing of the size that matters.
_SMALLEST_SIZE = 0.01


def spreads_of(search: Search) -> Array:
    """Each quantity's spread over all designs. Local surrogates show it only over their region,
    so there it is taken to grow in proportion to the width."""
    spreads: Array = search.scales / (search.high - search.low).mean()
    return spreads


def size_of(values: Array, spreads: Array) -> Array:
    """What a difference is compared with: the value, held between 1% and all of its spread over
    the designs. The upper end keeps an offset, as in 300 K ± 2 K, from hiding a difference."""
    size: Array = np.clip(np.abs(values), _SMALLEST_SIZE * spreads, spreads)
    return size


def negligible(values: Array, spreads: Array) -> Array:
    """A difference too small to matter."""
    return _NEGLIGIBLE_SHARE * size_of(values, spreads)
