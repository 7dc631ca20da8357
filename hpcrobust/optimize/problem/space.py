"""The allowed designs, and how users name designs and builds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.errors import InputError, suggest
from hpcrobust.optimize.problem.variables.design_rules import DesignRules
from hpcrobust.optimize.problem.variables.tunable import TunableMap
from hpcrobust.study import Study
from hpcrobust.vectors import scattered


class Space(TunableMap):
    """Designs on their grid, their builds, and the ``rules`` that those keep.

    ``start`` is the design in hand. A variable that has no start takes the middle of its range.
    """

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._every_variable = list(study.variables.values())
        self.rules = DesignRules.of(study, self)
        self.start: Array | None = None
        if study.start:
            try:
                self.start = self.design_of(study.start, self.onto_grid(np.full(self.size, 0.5)))
            except InputError as error:
                raise study.mistake(f"design.{next(iter(study.start))}.start", str(error)) from None

    def snap(self, designs: Array, steps: Array | None = None) -> Array:
        """The nearest allowed designs, moved by ``steps`` along the discrete variables."""
        designs = self.onto_grid(designs, steps)
        if self.rules is None or not designs.size:
            return designs
        return self.rules(designs.reshape(-1, self.size)).reshape(designs.shape)

    def obeys(self, designs: Array) -> Array:
        """Whether every build of each design keeps every rule."""
        if self.rules is None:
            return np.ones(len(designs), dtype=bool)
        return np.asarray(~self.rules.broken(designs).any(1))

    def named(self, built: Array) -> dict[str, Any]:
        """One build as users see it. A row of design values alone will do."""
        rows = zip(self.names, self._every_variable, built.tolist(), strict=False)
        return {name: variable.from_number(number) for name, variable, number in rows}

    def named_design(self, design: Array, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Values that a user has ``given`` come back as typed, and not as 1.4000000000000001."""
        values, numbers = self.exact_values(design), self.check_values(given or {})
        values[list(numbers)] = list(numbers.values())
        return self.named(values)

    def numbers(self, named: Mapping[str, Any]) -> Array:
        """The row that ``named`` came from."""
        variables = dict(zip(self.names, self._every_variable, strict=True))
        values = scattered(named, self.names)
        return np.array([variables[name].to_number(value) for name, value in values.items()])

    @property
    def movable_names(self) -> list[str]:
        return [self.names[i] for i in np.flatnonzero(self.movable)]

    def check_values(self, given: Mapping[str, Any]) -> dict[int, float]:
        """A user's design values as numbers, by variable. ``InputError`` if one is not allowed."""
        names, numbers = self.names[: self.size], {}
        if not isinstance(given, Mapping):
            raise InputError(f"a design is a dict of values by name, not {given!r}")
        for name, value in scattered(given, names).items():
            if name not in names:
                raise InputError(f"'{name}' is no design variable. {suggest(str(name), names)}")
            try:
                numbers[names.index(name)] = self.variables[names.index(name)].check_value(value)
            except ValueError as error:
                raise InputError(f"{name}: {error}") from None
        return numbers

    def design_of(self, given: Mapping[str, Any], others: Array | None = None) -> Array:
        """A user's design. Variables left out are as in ``others``, as far as the rules allow.

        Raises ``InputError`` for a value that is not allowed, or for a design that breaks a rule
        even without any error.
        """
        numbers = self.check_values(given)
        values = self.exact_values(np.zeros(self.size) if others is None else others)
        values[list(numbers)] = list(numbers.values())
        design = self.to_designs(values).clip(0, 1)
        if self.rules and self.rules.first_broken(design):
            design = self.rules.completed(design, ~np.isin(range(self.size), list(numbers)))
            if broken := self.rules.first_broken(design, nominal=True):
                raise InputError(f"the design breaks the rule {broken.rule.text!r}")
        return design
