"""The derivatives that a solver gives beside its outputs."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hpcrobust.simulators import dakota
from hpcrobust.simulators.folder import output_file
from hpcrobust.simulators.outputs import Output, as_output, elements
from hpcrobust.simulators.reading.json_output import JsonOutput, numbers_in, table_in
from hpcrobust.simulators.reading.sources import parser_of, read_result_file
from hpcrobust.vectors import vectors_among

if TYPE_CHECKING:
    from hpcrobust.study import Study
    from hpcrobust.study.component import Component

# By output, and then by input.
Derivatives = dict[str, dict[str, Output]]


class GradientReading(NamedTuple):
    """A derivative that cannot be read is unknown. It never costs a run its outputs."""

    gradients: Derivatives
    problems: list[str]


def read_gradients(study: Study, component: Component, folder: Path) -> GradientReading:
    """The finite derivatives in a run's output file."""
    simulator, reading = component.simulator, GradientReading({}, [])
    file, vectors = output_file(simulator), vectors_among(component.inputs)
    try:
        text = read_result_file(folder / file)
        if simulator.protocol == "json":
            document = JsonOutput(text, component.outputs)
            given = document.read_gradients([*component.inputs, *vectors])
        else:
            given = dakota.parse_gradients(text, study, component)
    except (OSError, ValueError) as error:
        return GradientReading({}, [f"the gradients in {file}: {error}"])
    for (output, name), entry in given.items():
        rule = simulator.outputs[output].model_copy(update={"optional": True})
        size = rule.length(study.axes)
        names = vectors.get(name, [name])
        try:
            parse = parser_of(rule)
            columns = (
                table_in(entry, size, len(names), parse)
                if name in vectors
                else [numbers_in(entry, size, parse)]
            )
            slopes = [as_output(column, size, rule) for column in columns]
        except ValueError as error:
            reading.problems.append(f"the derivative of '{output}' by '{name}' in {file}: {error}")
            continue
        for each, slope in zip(names, slopes, strict=True):
            if all(map(math.isfinite, elements(slope))):
                reading.gradients.setdefault(output, {})[each] = slope
    return reading
