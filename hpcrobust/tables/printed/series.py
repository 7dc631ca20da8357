"""Whether a row goes on from the rows before it.

Log lines and the headers of other tables can look alike. The rows after them do not: a table's
first number, its key, counts steps or time, and its columns keep their form and rough size.
"""

import math
import re
from collections.abc import Iterator, Sequence

from hpcrobust.tables.numbers import rough_value

# Larger factors let fewer true rows be doubted, and more rows of another table pass for them.
_ALIKE_FACTOR = 100  # between a whole number and a fraction in one column, as %g prints them
_CLOSE_FACTOR = 10
_LONGEST_STRIDE = 100  # in steps of the key
_STEP_TOLERANCE = 0.02  # a time step is printed with few digits
_ROWS_TO_TRUST_A_FALL = 3
_WHOLE = re.compile(r"[-+]?\d+")


class Series:
    """The last row of a table so far, and how its key has run."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.last = cells
        self.count = 1
        self._column = next((i for i, cell in enumerate(cells) if _size(cell) is not None), 0)
        self._step = 0.0
        self._rose = self._fell = self._stood = False

    def add(self, cells: Sequence[str]) -> None:
        if (step := self._stride(cells)) is not None:
            self._step = step
            self._rose |= step > 0
            self._fell |= step < 0
            self._stood |= step == 0
        self.last = cells
        self.count += 1

    def forget_step(self) -> None:
        """Rows were passed over, so the next may lie any distance ahead."""
        self._step = 0.0

    @property
    def is_ordered(self) -> bool:
        """Whether the key has run one way for long enough to be taken for a counter or an axis."""
        if self._fell:
            return not self._rose and self.count >= _ROWS_TO_TRUST_A_FALL
        return self._rose or bool(_WHOLE.fullmatch(self.last[self._column]))

    def goes_back(self, cells: Sequence[str]) -> bool:
        return self.is_ordered and self._progress(cells) < 0

    def advances(self, cells: Sequence[str]) -> bool:
        """Whether the key moves on, the way it has run."""
        return not (self._rose and self._fell) and self._progress(cells) > 0

    def turns_a_page(self, cells: Sequence[str]) -> bool:
        """Whether a row under a repeated header goes on. A key that stood still labels a block."""
        return not self._stood and self.advances(cells)

    def is_in_step(self, cells: Sequence[str]) -> bool:
        """Whether the key moves on by just its last step."""
        stride = self._stride(cells)
        return bool(stride and math.isclose(stride, self._step, rel_tol=_STEP_TOLERANCE))

    def counts_on(self, cells: Sequence[str]) -> bool:
        return self._stride(cells) == 1

    def could_follow(self, cells: Sequence[str]) -> bool:
        return self.advances(cells) and self.is_alike(cells) and not self.leaps(cells)

    def could_restart(self, cells: Sequence[str]) -> bool:
        return self.is_alike(cells) and self.is_close(cells)

    def leaps(self, cells: Sequence[str]) -> bool:
        """Whether the key moves on by far more than its last step."""
        return self.is_ordered and 0 < _LONGEST_STRIDE * abs(self._step) < self._progress(cells)

    def is_alike(self, cells: Sequence[str]) -> bool:
        """Whether a label keeps its pattern, and each number its form or else its rough size."""
        if self._column and _pattern(cells[0]) != _pattern(self.last[0]):
            return False
        return all(
            bool(_WHOLE.fullmatch(old)) == bool(_WHOLE.fullmatch(new)) or ratio <= _ALIKE_FACTOR
            for old, new, ratio in self._pairs(cells)
        )

    def is_close(self, cells: Sequence[str]) -> bool:
        """Whether the numbers beside the key are of the size of the last row's."""
        return all(ratio <= _CLOSE_FACTOR for _, _, ratio in list(self._pairs(cells))[1:])

    def _pairs(self, cells: Sequence[str]) -> Iterator[tuple[str, str, float]]:
        """Each number of the last row, the one under it, and the larger over the smaller."""
        for old, new in zip(self.last, cells, strict=False):
            before, now = _size(old), _size(new)
            if before is not None and now is not None:
                small, large = sorted((abs(before), abs(now)))
                yield old, new, large / small if small else 1.0

    def _stride(self, cells: Sequence[str]) -> float | None:
        if self._column >= min(len(cells), len(self.last)):
            return None
        before, now = _size(self.last[self._column]), _size(cells[self._column])
        return None if before is None or now is None else now - before

    def _progress(self, cells: Sequence[str]) -> float:
        return (self._stride(cells) or 0.0) * (-1 if self._fell else 1)


def _size(cell: str) -> float | None:
    value = rough_value(cell)
    return value if value is not None and math.isfinite(value) else None


def _pattern(label: str) -> str:
    return re.sub(r"\d+", "9", label)
