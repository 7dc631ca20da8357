"""How one solver is run and what it returns: a [simulator] or [components.NAME] table."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    model_validator,
)

from hpcrobust.keys import GRADIENTS
from hpcrobust.study.fidelity import Fidelity
from hpcrobust.study.functions import FunctionReference
from hpcrobust.study.outputs import OutputRule, RunFile
from hpcrobust.study.rules import parse_rule
from hpcrobust.study.steps import SolverStep, StepKeys, Texts
from hpcrobust.study.table import (
    LARGEST_NUMBER,
    ONE_OR_MANY,
    KeyMistakeError,
    Name,
    one_of,
)

_RuleText = Annotated[str, AfterValidator(lambda text: parse_rule(text).text)]


def _name_outputs(outputs: Any) -> Any:
    if isinstance(outputs, Mapping):
        return outputs
    names = [outputs] if isinstance(outputs, str) else outputs
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError("should be a list of names")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"'{repeated[0]}' is listed twice")
    return {name: {} for name in names}


def _parse_noise(value: Any) -> float | Literal["fit"]:
    if isinstance(value, str) and value.strip().lower() == "fit":
        return "fit"
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or not 0 <= value < LARGEST_NUMBER
    ):
        raise ValueError(f'should be a standard deviation of 0 or more, or "fit", not {value!r}')
    return float(value)


class Simulator(StepKeys):
    """One solver. ``command``, ``python`` or ``steps`` is needed only to run it."""

    python: FunctionReference | None = None
    steps: Annotated[tuple[SolverStep, ...], ONE_OR_MANY] = ()
    inputs: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    outputs: Annotated[dict[Name, OutputRule], BeforeValidator(_name_outputs), Field(min_length=1)]
    uses: dict[Name, dict[str, str]] = Field(default_factory=dict)
    noise: Annotated[float | Literal["fit"], PlainValidator(_parse_noise)] = 0.0
    templates: Texts = ()
    files: Texts = ()
    requires: Annotated[tuple[_RuleText, ...], ONE_OR_MANY] = ()
    tolerate: Texts = ()
    protocol: Annotated[
        Literal["json", "dakota", "dakota-aprepro"], one_of("json", "dakota", "dakota-aprepro")
    ] = "json"
    input_file: RunFile | None = None
    output_file: RunFile | None = None
    fidelity: Fidelity | None = None
    gradients: StrictBool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.command is not None and self.python:
            raise KeyMistakeError("python", "give either command or python, not both")
        if self.python and self.protocol != "json":
            raise KeyMistakeError("protocol", "is for a command; a Python function gets a dict")
        if self.gradients and GRADIENTS in self.outputs:
            problem = f"the name '{GRADIENTS}' is taken by the derivatives; choose another"
            raise KeyMistakeError("outputs", problem)
        return self

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        for key in ("command", "python", "restart", "checkpoint", "fallback") if self.steps else ():
            if getattr(self, key):
                raise KeyMistakeError(key, "cannot stand beside steps, each of which has its own")
        names = Counter(step.name.casefold() for step in self.steps)
        for name in (name for name, count in names.items() if count > 1):
            raise KeyMistakeError("steps", f"two are named '{name}'")
        return self

    @cached_property
    def sequence(self) -> tuple[SolverStep, ...]:
        """Its steps, or else one with no name. Its own limits and phrases hold for all of them."""
        keys = {key: getattr(self, key) for key in ("command", "restart", "checkpoint", "fallback")}
        return self.steps or (SolverStep.model_construct(name="", **keys),)

    @property
    def words(self) -> list[str]:
        """The arguments of every command that it may run."""
        return [w for step in self.sequence for words in step.commands.values() for w in words]

    @property
    def has_aids(self) -> bool:
        """Whether it offers more than its outputs: cheap levels, or gradients."""
        return bool(self.fidelity or self.gradients)

    @property
    def reads_logs(self) -> bool:
        """Whether an output is the last of many in a file, so that a part passes for the whole."""
        return any(rule.regex or rule.column for rule in self.outputs.values())

    def timeout_at(self, inputs: Mapping[str, Any]) -> float | None:
        """The seconds that a run with these inputs may take."""
        if (fidelity := self.fidelity) and fidelity.timeouts:
            return fidelity.timeouts[fidelity.position(fidelity.level_in(inputs))]
        return self.timeout
