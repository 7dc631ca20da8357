"""The [correlation] table: how the normals that underlie the errors move together."""

from collections.abc import Mapping

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.study.table import KeyMistakeError, Number

Correlation = dict[str, dict[str, Number]]

# A matrix whose least eigenvalue is below this is singular but for rounding.
_LEAST_EIGENVALUE = 1e-10


def correlation_matrix(table: Mapping[str, Mapping[str, float]], names: list[str]) -> Array:
    """The matrix over ``names``. Raises ``KeyMistakeError`` unless it is positive definite."""
    matrix = np.eye(len(names))
    for first, others in table.items():
        for second, value in others.items():
            key = f"correlation.{first}.{second}"
            if first == second:
                raise KeyMistakeError(key, "pairs a variable with itself; leave it out")
            if not -1 < value < 1:
                hint = ". For errors that move as one, use shifts" * (abs(value) == 1)
                raise KeyMistakeError(key, f"should be above -1 and below 1, not {value:g}{hint}")
            if table.get(second, {}).get(first, value) != value:
                raise KeyMistakeError(key, f"differs from correlation.{second}.{first}; give one")
            i, j = names.index(first), names.index(second)
            matrix[i, j] = matrix[j, i] = value
    if not _is_definite(matrix, list(range(len(names)))):
        *most, last = (f"'{names[i]}'" for i in _conflict(matrix))
        problem = (
            f"those of {', '.join(most)} and {last} cannot all hold: their matrix is not positive "
            "definite. A pair that is left out counts as 0"
        )
        raise KeyMistakeError("correlation", problem)
    return matrix


def _is_definite(matrix: Array, rows: list[int]) -> bool:
    eigenvalues = np.linalg.eigvalsh(matrix[np.ix_(rows, rows)])
    return bool(eigenvalues.min(initial=1.0) > _LEAST_EIGENVALUE)


def _conflict(matrix: Array) -> list[int]:
    """Rows that conflict, and would not with any one of them left out."""
    rows = list(range(len(matrix)))
    for row in range(len(matrix)):
        rest = [other for other in rows if other != row]
        if not _is_definite(matrix, rest):
            rows = rest
    return rows
