"""A campaign as one table, which ``hpcrobust import`` reads back exactly."""

from hpcrobust.campaign.exchange.headings import bookkeeping_column, data_columns, element_headings
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.simulators.outputs import elements
from hpcrobust.simulators.placeholders import format_value
from hpcrobust.tables.writing import Rows


def tabulate(campaign: Campaign) -> Rows:
    """The header, then a row for each evaluation."""
    study = campaign.study
    first = ["id", "status", "component"] if study.is_system else ["id", "status"]
    last = ["origin", "seconds", "reason"]
    columns = data_columns(study)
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
        values = {**constants, **row.inputs}
        for name, output in row.outputs.items():
            values.update(zip(headings[row.component, name], elements(output), strict=True))
        seconds = round(row.seconds, 3) if row.ended else None
        leading = [getattr(row, name) for name in first]
        rows.append([*leading, *map(values.get, columns), row.origin, seconds, row.reason])
    return rows
