"""Uncertain variables that are the columns of one table, and take their values row by row."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hpcrobust.arrays import Array
from hpcrobust.study.variables import UncertainVariable

_DIRECTIONS = 512


class MeasuredRows:
    """Each column is a source that runs from -1 to 1, and a scenario means the nearest row."""

    def __init__(self, sources: list[int], variables: list[UncertainVariable]) -> None:
        self.sources = sources
        self.values = np.transpose([variable.measured for variable in variables])
        self.places = (self.values - [v.middle for v in variables]) / [v.spread for v in variables]
        self._tree = KDTree(self.places)

    def nearest(self, scenarios: Array) -> Array:
        rows: Array = self._tree.query(np.nan_to_num(scenarios[..., self.sources]))[1]
        return rows

    def at_levels(self, levels: Array) -> Array:
        """The rows for independent uniform numbers. Each row is as likely as any other, and each
        column rises with its own number: the first picks a block, and the next one within it."""
        order, blocks = self._nested
        start, count = np.zeros(levels.shape[:-1], int), np.full(levels.shape[:-1], len(order))
        for level, (starts, counts) in zip(np.moveaxis(levels, -1, 0), blocks, strict=True):
            picked = start + np.minimum((level * count).astype(int), count - 1)
            start, count = starts[picked], counts[picked]
        rows: Array = order[start]
        return rows

    @cached_property
    def _nested(self) -> tuple[Array, list[tuple[Array, Array]]]:
        """An order of the rows, and for each column the start and length of each row's block."""
        size, columns = self.places.shape
        order, labels, blocks = np.arange(size), np.zeros(size, int), []
        for column in range(columns):
            order = order[np.lexsort((self.places[order, column], labels))]
            wanted = np.arange(size) * round(size ** ((column + 1) / columns)) // size
            labels = np.cumsum(np.append(0, (np.diff(labels) > 0) | (np.diff(wanted) > 0)))
            blocks.append((np.searchsorted(labels, labels), np.bincount(labels)[labels]))
        return order, blocks

    @cached_property
    def outermost(self) -> Array:
        """The rows that lie farthest in some direction, the most often farthest first."""
        centred = self.places - self.places.mean(0)
        whitened = np.linalg.svd(centred, full_matrices=False)[0]
        directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, whitened.shape[1]))
        rows, counts = np.unique(
            [(whitened @ each).argmax() for each in directions], return_counts=True
        )
        outermost: Array = rows[np.argsort(-counts, kind="stable")]
        return outermost


def measured_tables(variables: list[object]) -> list[MeasuredRows]:
    """One for each file, given the variable of each source."""
    files: dict[str, dict[int, UncertainVariable]] = {}
    for source, variable in enumerate(variables):
        if isinstance(variable, UncertainVariable) and variable.samples:
            files.setdefault(variable.samples, {})[source] = variable
    return [MeasuredRows([*columns], [*columns.values()]) for columns in files.values()]
