"""A campaign as one table, which ``hpcrobust import`` reads back exactly."""

from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.simulators.placeholders import format_value
from hpcrobust.study import Study
from hpcrobust.tables.writing import Rows


def data_columns(study: Study) -> list[str]:
    """The inputs, then the outputs, then the constants."""
    parts = study.components.values()
    inputs = [name for part in parts for name in part.inputs]
    outputs = [name for part in parts for name in part.outputs]
    return list(dict.fromkeys([*inputs, *outputs, *study.constants]))


def bookkeeping_column(name: str, study: Study) -> str:
    """The heading of ``id``, ``status`` and the like, which give way to a user's own names."""
    return f"_{name}" if name in data_columns(study) else name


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
    for row in campaign.rows:
        values = {**constants, **row.inputs, **row.outputs}
        seconds = round(row.seconds, 3) if row.ended else None
        leading = [getattr(row, name) for name in first]
        rows.append([*leading, *map(values.get, columns), row.origin, seconds, row.reason])
    return rows
