"""A run's level of fidelity and its gradients, from a row of a table."""

import math
from collections.abc import Callable, Collection, Mapping

from hpcrobust.campaign.exchange.earlier_results import unknown_level
from hpcrobust.campaign.exchange.headings import gradient_headings
from hpcrobust.campaign.exchange.text_cells import read_choice
from hpcrobust.simulators.gradients import Derivatives
from hpcrobust.study import Study
from hpcrobust.study.component import Component
from hpcrobust.study.fidelity import Level
from hpcrobust.tables.grid import Cell

Cells = Mapping[str, Cell]
ReadNumber = Callable[[Cells, str], float]


class AidColumns:
    """One component's columns. If its level's is among ``ignore``, runs are at the last level."""

    def __init__(self, study: Study, part: Component, ignore: Collection[str]) -> None:
        self._part, self._ignore = part, ignore
        self._derivatives = {
            (output, name): gradient_headings(study, part, output, name)
            for output in (part.outputs if part.simulator.gradients else ())
            for name in part.inputs
        }
        self.headings = [heading for own in self._derivatives.values() for heading in own]

    def level(self, cells: Cells, number: ReadNumber) -> dict[str, Level]:
        """The level under its input's name, if there are levels. Raises ``ValueError``."""
        if not (fidelity := self._part.simulator.fidelity):
            return {}
        name, levels = fidelity.input, fidelity.levels
        if name in self._ignore:
            return {name: levels[-1]}
        if cells.get(name, "") == "":
            raise ValueError(unknown_level(name))
        if isinstance(levels[0], str):
            given: Level = read_choice(name, cells[name], tuple(map(str, levels)))
        else:
            given = number(cells, name)
        return {name: fidelity.level_in({name: given})}

    def gradients(self, cells: Cells, number: ReadNumber) -> Derivatives:
        """A derivative with an empty cell, or with no column, is unknown."""
        gradients: Derivatives = {}
        for (output, name), headings in self._derivatives.items():
            if all(cells.get(heading, "") != "" for heading in headings):
                slopes = [number(cells, heading) for heading in headings]
                if all(map(math.isfinite, slopes)):
                    is_array = self._part.sizes[output]
                    gradients.setdefault(output, {})[name] = slopes if is_array else slopes[0]
        return gradients
