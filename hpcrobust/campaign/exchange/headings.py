"""The columns that a study's runs have in a table."""

import re
from collections.abc import Iterator

from hpcrobust.study import Study
from hpcrobust.study.component import Component


def element_headings(study: Study, part: Component, output: str) -> list[str]:
    """A heading for each real number of an output. A complex one has ``s.re`` and ``s.im``."""
    ends = (".re", ".im") if part.simulator.outputs[output].complex else ("",)
    return [heading + end for end in ends for heading in value_headings(study, part, output)]


def value_headings(study: Study, part: Component, output: str) -> list[str]:
    """``gain``, ``stress[0]`` or ``gain[frequency=1000]``, which fits no table of another axis."""
    if not (axis := part.simulator.outputs[output].axis):
        size = part.simulator.outputs[output].size
        return [f"{output}[{index}]" for index in range(size)] if size else [output]
    return [
        f"{output}[{axis}={repr(point).removesuffix('.0')}]" for point in study.axes[axis].points
    ]


def plain_points(heading: str) -> str:
    """The heading with an axis's point, as in ``gain[f = 2.50e3]``, as an export spells it."""
    point = r"\[\s*(\w+)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\]"
    return re.sub(point, lambda m: f"[{m[1]}={repr(float(m[2])).removesuffix('.0')}]", heading)


def numbered_headings(output: str, size: int) -> Iterator[tuple[list[str], str]]:
    """Other ways to head an array's columns, each with the heading that would show it too long."""
    # Dakota numbers a field's entries from 1.
    for form, first in (("{}[{}]", 0), ("{}_{}", 0), ("{}_{}", 1)):
        *headings, beyond = (form.format(output, first + index) for index in range(size + 1))
        yield headings, beyond


def gradient_headings(study: Study, part: Component, output: str, name: str) -> list[str]:
    """``d(gain)/d(width)``, with a column for each element of an array."""
    return [f"d({heading})/d({name})" for heading in element_headings(study, part, output)]


def level_input(part: Component) -> list[str]:
    """The name under which a solver gets its level of fidelity, if it has levels."""
    return [part.simulator.fidelity.input] if part.simulator.fidelity else []


def data_columns(study: Study) -> list[str]:
    """The inputs and the level of fidelity, then the outputs, then the constants."""
    parts = study.components.values()
    inputs = [name for part in parts for name in (*part.inputs, *level_input(part))]
    outputs = [
        heading
        for part in parts
        for name in part.outputs
        for heading in element_headings(study, part, name)
    ]
    return list(dict.fromkeys([*inputs, *outputs, *study.constants]))


def bookkeeping_column(name: str, study: Study) -> str:
    """The heading of ``id``, ``status`` and the like, which give way to a user's own names."""
    parts = study.components.values()
    is_taken = name in study.constants or any(
        name in (*p.inputs, *level_input(p), *p.outputs) for p in parts
    )
    return f"_{name}" if is_taken else name
