"""A campaign as one table, which ``hpcrobust import`` reads back exactly."""

from itertools import chain

from hpcrobust.campaign.exchange.headings import (
    bookkeeping_column,
    data_columns,
    element_headings,
    gradient_headings,
)
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.simulators.outputs import elements
from hpcrobust.simulators.placeholders import format_value
from hpcrobust.tables.writing import Rows


def tabulate(campaign: Campaign) -> Rows:
    """The header, then a row for each evaluation."""
    study = campaign.study
    first = ["id", "status", "component"] if study.is_system else ["id", "status"]
    last = ["origin", "seconds", "reason"]
    steps = [step for part in study.components.values() for step in part.simulator.sequence]
    last += ["fallback"] * any(step.fallback for step in steps)
    known = {
        (r.component, y, x) for r in campaign.rows for y in r.gradients for x in r.gradients[y]
    }
    derivatives = {
        (part.name, output, name): gradient_headings(study, part, output, name)
        for part in study.components.values()
        for output in part.outputs
        for name in part.inputs
        if (part.name, output, name) in known
    }
    columns = [*dict.fromkeys(chain(data_columns(study), *derivatives.values()))]
    constants = {
        name: value if type(value) in (int, float) else format_value(value)
        for name, value in study.constants.items()
    }
    header = [bookkeeping_column(name, study) for name in (*first, *last)]
    header[len(first) : len(first)] = columns
    rows: list[list[str | float | None]] = [list(header)]
    headings = {
        (part.name, name): element_headings(study, part, name)
        for part in study.components.values()
        for name in part.outputs
    }
    for row in campaign.rows:
        values = {**constants, **row.solver_inputs(study)}
        for name, output in row.outputs.items():
            values.update(zip(headings[row.component, name], elements(output), strict=True))
        for output, slopes in row.gradients.items():
            for name, slope in slopes.items():
                own = derivatives[row.component, output, name]
                values.update(zip(own, elements(slope), strict=True))
        seconds = round(row.seconds, 3) if row.ended else None
        leading = [getattr(row, name) for name in first]
        trailing = [row.origin, seconds, row.reason, "yes" * row.fallback][: len(last)]
        rows.append([*leading, *map(values.get, columns), *trailing])
    return rows
