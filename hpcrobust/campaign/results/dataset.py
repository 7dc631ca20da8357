"""A campaign's runs as xarray holds them."""

from typing import TYPE_CHECKING

from hpcrobust.arrays import Array
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.columns import EVALUATION, RowSchema
from hpcrobust.errors import InputError, suggest

if TYPE_CHECKING:
    from xarray import Dataset


def runs_as_dataset(campaign: Campaign, component: str | None) -> "Dataset":
    """The arrays of samples.zarr. Those of several components are joined, with gaps."""
    try:
        import xarray
    except ImportError:
        raise InputError("the runs need xarray: pip install 'hpcrobust[xarray]'") from None
    components = campaign.study.components
    if component is not None and component not in components:
        raise InputError(f"there is no component '{component}'. {suggest(component, components)}")
    parts = [_dataset(campaign, name) for name in components if component in (None, name)]
    if len(parts) == 1:
        return parts[0]
    joined = xarray.concat(parts, EVALUATION, "all", "different", compat="equals", join="outer")
    return joined.sortby(EVALUATION)


def _dataset(campaign: Campaign, component: str) -> "Dataset":
    import xarray

    def variable(dimensions: tuple[str, ...], values: Array, unit: str) -> xarray.Variable:
        plain = values.astype(object) if values.dtype.kind == "T" else values
        return xarray.Variable(dimensions, plain, {"units": unit} if unit else {})

    schema = RowSchema(campaign.study, campaign.study.components[component])
    rows = [row for row in campaign.rows if row.component == component]
    for row in rows:
        schema.admit(row)
    arrays = {
        name: variable(
            (EVALUATION, *column.dimensions),
            column.values(rows).reshape(len(rows), *column.dimensions.values()),
            column.unit,
        )
        for name, column in schema.columns().items()
    }
    axes = {name: variable((name,), *axis) for name, axis in schema.coordinates().items()}
    dataset = xarray.Dataset(arrays, axes).set_coords(schema.bookkeeping())
    if campaign.study.is_system:
        return dataset.assign_coords(_component=(EVALUATION, [component] * len(rows)))
    return dataset
