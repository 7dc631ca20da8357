"""The tables of a study file, checked one at a time."""

import json
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, ValidationError

from hpcrobust.study.axes import Axis
from hpcrobust.study.formula import parse_formula
from hpcrobust.study.functions import FunctionReference
from hpcrobust.study.objective import Objective
from hpcrobust.study.run import RunSettings
from hpcrobust.study.simulator import Simulator
from hpcrobust.study.slurm import SlurmSettings
from hpcrobust.study.table import KeyMistakeError, Name, Table
from hpcrobust.study.variables import Correlation, DesignVariable, TunedVariable, UncertainVariable

_TYPES = {
    "model_type": "a table",
    "dict_type": "a table",
    "tuple_type": "a list",
    "string_type": "text in quotes",
    "float_parsing": "a number",
    "float_type": "a number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "int_type": "a whole number",
}


def _check_constant(value: Any) -> Any:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        raise ValueError("should be a finite number, text, true, false or a list of them") from None
    return value


def _check_formula(text: str) -> str:
    return parse_formula(text).text


class SystemSettings(Table):
    """The [system] table."""

    python: FunctionReference


class Document(Table):
    """A whole study file."""

    design: Annotated[dict[Name, DesignVariable], Field(min_length=1)]
    uncertain: dict[Name, UncertainVariable] = Field(default_factory=dict)
    tuned: dict[Name, TunedVariable] = Field(default_factory=dict)
    correlation: Correlation = Field(default_factory=dict)
    constants: dict[Name, Annotated[Any, AfterValidator(_check_constant)]] = Field(
        default_factory=dict
    )
    derived: dict[Name, Annotated[str, AfterValidator(_check_formula)]] = Field(
        default_factory=dict
    )
    axes: dict[Name, Axis] = Field(default_factory=dict)
    simulator: Simulator | None = None
    components: dict[Name, Simulator] = Field(default_factory=dict)
    system: SystemSettings | None = None
    objective: Objective
    run: RunSettings = Field(default_factory=RunSettings)
    slurm: SlurmSettings = Field(default_factory=SlurmSettings)

    @property
    def variables(self) -> dict[str, DesignVariable | UncertainVariable | TunedVariable]:
        return {**self.design, **self.uncertain, **self.tuned}

    @property
    def has_errors(self) -> bool:
        """Whether the parts that are built to one design may differ."""
        return bool(self.uncertain) or any(variable.error for variable in self.design.values())


def parse_document(data: Mapping[str, Any]) -> Document:
    """Check each table, and raise ``KeyMistakeError`` for the first mistake."""
    try:
        return Document.model_validate(data)
    except ValidationError as errors:
        mistake = errors.errors()[0]
    keys = [part for part in mistake["loc"] if isinstance(part, str) and part != "[key]"]
    cause = mistake.get("ctx", {}).get("error")
    if isinstance(cause, KeyMistakeError):
        keys.append(cause.key)
    if cause:
        problem = str(cause)
    elif mistake["type"] in ("missing", "too_short"):
        problem = "is missing" if mistake["type"] == "missing" else "is empty"
    else:
        wanted = mistake["msg"].removeprefix("Input should be ")
        problem = f"should be {_TYPES.get(mistake['type'], wanted)}, not {mistake['input']!r}"
    raise KeyMistakeError(".".join(keys), problem)
