"""A solver together with the study variables that feed it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from hpcrobust.study.axes import Axis
from hpcrobust.study.formula import Formula
from hpcrobust.study.rules import Rule, parse_rule
from hpcrobust.study.simulator import Simulator

SINGLE_COMPONENT = "simulator"


@dataclass(frozen=True)
class Use:
    """One place where a component appears in the system."""

    name: str  # empty for a component with no `uses`
    variables: tuple[str, ...]  # the study variable that feeds each input

    def label(self, output: str) -> str:
        """What formulas call one of the component's outputs here."""
        return f"{self.name}.{output}" if self.name else output


@dataclass(frozen=True)
class Component:
    """A solver with its own inputs and surrogate. A [simulator] is a system of one."""

    name: str
    simulator: Simulator
    inputs: tuple[str, ...]  # those that vary; constants, axes and the level are passed as well
    uses: tuple[Use, ...]
    sizes: dict[str, int]  # how many real numbers each output is, or 0 for one that is no array
    rules: list[Rule] = field(default_factory=list)  # which the study binds to its constants
    derived: dict[str, Formula] = field(default_factory=dict)  # those that its solver gets

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.simulator.outputs)

    @classmethod
    def wire(
        cls,
        name: str,
        simulator: Simulator,
        variables: list[str],
        constants: Collection[str],
        axes: Mapping[str, Axis],
        sources: Mapping[str, list[str]],
    ) -> "Component":
        """Connect a solver to the variables that it lists, or else to all of ``variables``."""
        fixed = {*constants, *axes, *([simulator.fidelity.input] if simulator.fidelity else [])}
        listed = [key for key in simulator.inputs or variables if key not in fixed]
        # A derived value is no input of the surrogate. What it is made of takes its place.
        implied = dict.fromkeys(source for key in listed for source in sources.get(key, ()))
        inputs = tuple(key for key in listed if key not in sources)
        inputs += tuple(source for source in implied if source not in inputs)
        uses = tuple(
            Use(use, tuple(feeds.get(key, key) for key in inputs))
            for use, feeds in (simulator.uses or {"": {}}).items()
        )
        sizes = {output: rule.width(axes) for output, rule in simulator.outputs.items()}
        return cls(name, simulator, inputs, uses, sizes, [*map(parse_rule, simulator.requires)])
