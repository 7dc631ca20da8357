"""Search the combinations of listed values and texts, with the continuous variables held.

Rounding each part of a continuous optimum is seldom best: the good combinations lie scattered
along its valley, where one part's rounding makes up for another's. Differential evolution (Storn
and Price 1997) follows such a valley, since its moves are differences between good designs.
"""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.minimax.search import Search

# A larger population finds rarer combinations, and takes longer in proportion.
_PARENTS, _CHILDREN = 24, 160
# Children are ranked on so many of the active scenarios, and so many quadrature points.
_SCENARIOS, _POINTS = 8, 32
# The share of children that start anywhere in the box, and that change one text.
_FRESH_SHARE, _NEW_TEXT_SHARE = 0.2, 0.5
# Others move about this many variables, each by one or two allowed values.
_VARIABLES_MOVED, _STEPS = 2.0, (-2, -1, -1, 1, 1, 2)


def best_combinations(search: Search, known: Array, active: Array, generations: int) -> Array:
    """Good allowed designs, the best first. The search starts from the ``known`` ones."""
    space, rng = search.space, search.rng
    is_discrete = space.cells > 0
    parents = _fittest(search, np.concatenate([known, single_changes(search, known[0])]), active)
    for _ in range(generations):
        # Squaring favours the best designs, which come first.
        base, plus, minus = parents[(len(parents) * rng.random((3, _CHILDREN)) ** 2).astype(int)]
        children = base + (plus - minus) * rng.uniform(-1, 2, (_CHILDREN, 1))
        children = np.where(
            space.is_text, np.where(rng.random(base.shape) < 0.5, base, plus), children
        )
        anywhere = rng.uniform(search.low, search.high, base.shape)
        is_fresh = rng.random((_CHILDREN, 1)) < _FRESH_SHARE
        is_fresh = is_fresh | space.is_text & (
            rng.random(base.shape) * len(space.texts) < _NEW_TEXT_SHARE
        )
        children = np.where(is_discrete, np.where(is_fresh, anywhere, children), base)
        is_moved = rng.random(base.shape) * (2 * is_discrete.sum()) < _VARIABLES_MOVED
        steps = rng.choice(_STEPS, base.shape) * (is_moved & is_discrete & space.is_ordered)
        children = search.allowed(space.onto_grid(children, steps))
        parents = _fittest(search, np.concatenate([parents, children]), active)
    return parents


def single_changes(search: Search, design: Array) -> Array:
    """The designs with one number moved to the next allowed value, or with one other text."""
    space = search.space
    axes = np.eye(space.size)[(space.cells > 0) & space.is_ordered]
    steps = np.concatenate([axes, -axes])
    moved = search.allowed(space.onto_grid(np.tile(design, (len(steps), 1)), steps))
    return np.concatenate([moved, other_texts(search, design)])


def other_texts(search: Search, design: Array) -> Array:
    """The designs that differ from this one in one text."""
    space = search.space
    steps = [
        step * np.eye(space.size)[i]
        for i in space.texts
        for step in range(1, int(space.high[i]) + 1)
    ]
    return space.onto_grid(np.tile(design, (len(steps), 1)), np.reshape(steps, (-1, space.size)))


def _fittest(search: Search, designs: Array, active: Array) -> Array:
    designs = np.unique(designs, axis=0)
    scenarios = active[: _SCENARIOS * max(len(search.quantities.searched), 1)]
    merits = search.merit(search.estimate(designs, scenarios, _POINTS))
    if search.meets_failures:
        merits = np.where(search.is_usable(designs), merits, np.inf)
    return designs[np.argsort(merits, kind="stable")[:_PARENTS]]
