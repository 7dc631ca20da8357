"""A checked study."""

import copy
import html
import json
import os
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, SupportsFloat

from hpcrobust.errors import InputError
from hpcrobust.saving import save
from hpcrobust.study.component import Component
from hpcrobust.study.consistency import check_consistency, table_key, wire_components
from hpcrobust.study.names import bind_formulas, bind_rules, inherit_units, numeric_value
from hpcrobust.study.notebook import plain_tables
from hpcrobust.study.samples import with_samples, without_samples
from hpcrobust.study.table import KeyMistakeError
from hpcrobust.study.toml_file import read_toml, toml_text
from hpcrobust.study.variables import Choice, DesignVariable, TunedVariable, UncertainVariable
from hpcrobust.study.vectors import read_document


class Study:
    """Variables, solvers, objective and settings. Make one with ``from_file`` or ``from_dict``.

    A mistake raises ``InputError`` with the file, the key and what to write instead. Names in
    formulas, and their shapes, are checked too, unless a [system] function supplies some:
    ``Optimizer`` then checks them, since that means running the user's code.
    """

    def __init__(self, data: Mapping[str, Any], directory: Path, source: Path | None) -> None:
        self.directory = directory
        self.source = source
        self.copies: dict[str, Path] = {}  # a campaign's own, of templates, for its runs to use
        try:
            data = with_samples(data, directory)
            self._document = document = read_document(data)
            self.components = wire_components(document)
            check_consistency(document, self.components)
            for name, component in self.components.items():
                bind_rules(document, table_key(document, name), component)
        except KeyMistakeError as mistake:
            raise self.mistake(mistake.key, str(mistake)) from None
        # JSON has no infinity, so an open end of `bounds` is kept as text, which reads back.
        self._data: dict[str, Any] = json.loads(
            json.dumps(data, default=_plain), parse_constant=str
        )
        self.design = document.design
        self.uncertain = document.uncertain
        self.tuned = document.tuned
        self.correlation = document.correlation
        self.constants = document.constants
        self.axes = document.axes
        self.derived = document.derived
        self.system = document.system
        self.objective = document.objective
        self.run = document.run
        self.slurm = document.slurm
        self.is_system = bool(document.components)
        self._bind(None if self.system else {})
        inherit_units(document, self.components)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a TOML study file. Paths in it are relative to its folder."""
        source = Path(path).absolute()
        return cls(read_toml(Path(path)), source.parent, source)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], directory: str | os.PathLike[str] = ".") -> "Study":
        """Take a mapping in the shape of a study file, with paths relative to ``directory``.

        A function may stand for its name. One from a notebook is saved under ``directory``.
        """
        directory = Path(directory).absolute()
        return cls(plain_tables(data, directory), directory, None)

    def to_file(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write it as TOML. Its paths stay as they are, so write it into its own folder."""
        save(Path(path), toml_text(without_samples(self._data)).encode(), force=force)

    def to_dict(self) -> dict[str, Any]:
        """The study as plain data, as it was written, with the numbers of any samples."""
        return copy.deepcopy(self._data)

    def updated(self, table: str, **keys: Any) -> "Study":
        """A copy with these keys of one table replaced. Keys given as None stay as they are."""
        data = self.to_dict()
        data.setdefault(table, {}).update({k: v for k, v in keys.items() if v is not None})
        return Study(data, self.directory, self.source)

    def with_goal(self, **keys: Any) -> "Study":
        """A copy whose goals and their units give way to these keys of [objective]. A key given as
        None is left out."""
        data = self.to_dict()
        table = data["objective"] | dict.fromkeys(("minimize", "maximize", "unit")) | keys
        data["objective"] = {key: value for key, value in table.items() if value is not None}
        return Study(data, self.directory, self.source)

    def text_inputs(self, component: Component) -> dict[str, tuple[str, ...]]:
        """The choices of each of a solver's inputs that is text."""
        feeds = zip(component.inputs, component.uses[0].variables, strict=True)
        variables = self.variables
        return {
            name: tuple(map(str, variables[feed].levels or ()))
            for name, feed in feeds
            if variables[feed].is_text
        }

    def key_of(self, component: str) -> str:
        """The table of the study file that describes a component."""
        return table_key(self._document, component)

    def mistake(self, key: str, problem: str) -> InputError:
        """The error to raise for a mistake at ``key``."""
        return InputError(": ".join(filter(None, (str(self.source or "study"), key, problem))))

    def check_formula_names(
        self, system_values: Iterable[str] | Mapping[str, int], complex_values: Collection[str] = ()
    ) -> None:
        """Tell the formulas what the [system] function returns, and refuse any that do not fit.

        Give the length of each value, 0 for a number, or only the names if all are numbers.
        """
        sizes = dict.fromkeys(system_values, 0)
        if isinstance(system_values, Mapping):
            sizes |= {k: int(v) for k, v in system_values.items() if isinstance(v, Integral)}
        self._bind(sizes, complex_values)

    def _bind(
        self, system_sizes: Mapping[str, int] | None, complex_values: Collection[str] = ()
    ) -> None:
        try:
            bind_formulas(self._document, self.components, system_sizes, complex_values)
        except KeyMistakeError as mistake:
            raise self.mistake(mistake.key, str(mistake)) from None

    @property
    def variables(self) -> dict[str, DesignVariable | UncertainVariable | TunedVariable]:
        """The design variables, then the uncertain ones, and then the tuned ones."""
        return self._document.variables

    @property
    def is_tolerance_analysis(self) -> bool:
        """Whether every design variable is fixed, so that there is one design to assess."""
        return all(variable.is_fixed for variable in self.design.values())

    @property
    def start(self) -> dict[str, Choice] | None:
        """What the study gives of the design in hand."""
        return {name: v.start for name, v in self.design.items() if v.start is not None} or None

    @property
    def numeric_constants(self) -> dict[str, float]:
        """The constants that are single numbers."""
        values = {name: numeric_value(constant) for name, constant in self.constants.items()}
        return {name: value for name, value in values.items() if isinstance(value, float)}

    @property
    def solver_constants(self) -> dict[str, Any]:
        """What every solver receives beside its inputs: a fresh copy of the constants and axes."""
        axes = {name: list(axis.points) for name, axis in self.axes.items()}
        return copy.deepcopy(self.constants) | axes

    @cached_property
    def shapes(self) -> dict[str, int]:
        """The length of every output, by its label, and of every axis. A number's is 0."""
        return {
            use.label(output): size
            for component in self.components.values()
            for use in component.uses
            for output, size in component.sizes.items()
        } | {name: len(axis.points) for name, axis in self.axes.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self._data, self.directory, self.source)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(toml_text(without_samples(self._data)))}</pre>"

    def __repr__(self) -> str:
        goal = self.objective
        goals = ", ".join(f"{g.sense} {goal.measure} {g.formula.text}" for g in goal.goals)
        return f"<Study: {goals} over {list(self.design)}>"


def _plain(value: Any) -> Any:
    """What JSON keeps of a value that passed the checks. It reads back as the same setting."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable):
        return list(value)
    # TOML reads a duration without quotes, such as 01:30:00, as a time of day.
    return float(value) if isinstance(value, SupportsFloat) else str(value)
