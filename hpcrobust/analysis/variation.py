"""How the recommended design responds to each source of error."""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.answer.significance import size_of
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import quadrature_points
from hpcrobust.study.variables import spell

# Normal errors are followed to so many standard deviations.
DEVIATIONS = 2.0
# A swing is averaged over so many settings of the other sources, with so many points along each.
_BACKGROUNDS, _SWEEP_POINTS = 16, 9
# Along each side of the map.
_MAP_POINTS = 41
# A choice fills its position plus or minus this, so that the map does not blend it with the next.
_HALF_BAND = 0.499
# A change below this share of a quantity's size is the rounding error of the surrogates.
_ROUNDING = 1e-8


class Source(NamedTuple):
    name: str
    unit: str
    choices: tuple[str, ...] = ()  # if it has any, its coordinate counts through them


class ResponseMap(NamedTuple):
    """The objective over one or two sources. Arrays have an axis for each, after the first."""

    sources: list[Source]
    coordinates: Array  # (sources, ...), in the user's units
    objective: Array
    violation: Array  # of the most broken constraint; negative where all hold
    nominal: Array  # (sources,)
    worst: Array | None  # (sources,)


def list_sources(basis: Basis) -> list[Source]:
    """What each entry of a scenario stands for."""
    if not basis.space.sources:
        return []
    design = list(basis.study.design.items())
    own = [Source(f"error of {design[i][0]}", design[i][1].unit) for i in basis.space.erring]
    return own + [
        Source(name, variable.unit, tuple(map(spell, variable.levels or ())))
        for name, variable in basis.study.uncertain.items()
    ]


def measure_swings(basis: Basis) -> Array:
    """How far each quantity moves as one source crosses its range, shape (quantities, sources).

    It is averaged over settings of the other sources, since some act only together.
    """
    space, swings = basis.space, []
    backgrounds = quadrature_points(space, _BACKGROUNDS)
    with single_thread():
        for source in range(space.sources):
            sweep = _sweep(basis, source, _SWEEP_POINTS)
            scenarios = backgrounds.repeat(len(sweep), 0)
            scenarios[:, source] = np.tile(sweep, _BACKGROUNDS)
            values = basis.response.mean(*pair(basis.design[None], _confine(basis, scenarios)))
            swing = np.ptp(values.reshape(-1, _BACKGROUNDS, len(sweep)), axis=2).mean(1)
            swings.append(np.where(swing < _rounding(basis, values), 0.0, swing))
    return np.array(swings).T


def map_response(basis: Basis, swings: Array) -> ResponseMap:
    """The objective over the two sources that move it most.

    The others stay at the objective's worst case, or at their centre if it has none.
    """
    quantities = basis.quantities
    chosen = np.sort(np.argsort(-quantities.cost(swings), kind="stable")[:2])
    grid = np.array(np.meshgrid(*(_sweep(basis, source, _MAP_POINTS) for source in chosen)))
    centre, worst = np.zeros(basis.space.sources), basis.worst.get(quantities.objective.row)
    scenarios = np.tile(centre if worst is None else worst, (grid[0].size, 1))
    scenarios[:, chosen] = grid.reshape(len(chosen), -1).T
    scenarios = _confine(basis, scenarios)
    with single_thread():
        values = basis.response.mean(*pair(basis.design[None], scenarios))
    is_flat = np.ptp(values, axis=1) < _rounding(basis, values)
    values[is_flat] = values[is_flat, :1]
    worst = None if is_flat[quantities.objective.row] else worst
    sources = list_sources(basis)
    coordinates = _in_units(basis, scenarios)[:, chosen].T.reshape(grid.shape)
    for axis, source in enumerate(chosen):
        if count := len(sources[source].choices):
            # Each choice fills a band from one of its two points to the other.
            sides = np.tile([-_HALF_BAND, _HALF_BAND], count)
            coordinates[axis] += sides[:, None] if axis else sides
    return ResponseMap(
        [sources[source] for source in chosen],
        coordinates,
        basis.sign * quantities.cost(values).reshape(grid.shape[1:]),
        quantities.violations(values).max(0, initial=-np.inf).reshape(grid.shape[1:]),
        _in_units(basis, centre[None])[0, chosen],
        None if worst is None else _in_units(basis, worst[None])[0, chosen],
    )


def _rounding(basis: Basis, values: Array) -> Array:
    """The least change that means anything, for each quantity of ``values`` (quantities, m)."""
    # The spread of several limits at once counts standard deviations, unlike their values.
    spreads = np.where([bool(q.comparisons) for q in basis.quantities], 0.0, basis.spreads)
    sizes = np.abs(values).min(1)
    least: Array = _ROUNDING * np.maximum(sizes, size_of(sizes, spreads))
    return least


def _sweep(basis: Basis, source: int, count: int) -> Array:
    """Places along one source. Choices come in their order, each twice."""
    space = basis.space
    if space.is_choice[source]:
        places = space.choice_places[source]
        order = _in_units(basis, np.outer(places, np.eye(space.sources)[source]))[:, source]
        return places[np.argsort(order)].repeat(2)
    low, high = space.scenario_limits(DEVIATIONS)
    return np.linspace(low[source], high[source], count)


def _confine(basis: Basis, scenarios: Array) -> Array:
    return np.where(basis.space.is_normal, scenarios, basis.space.project(scenarios))


def _in_units(basis: Basis, scenarios: Array) -> Array:
    """Each design variable's own error, and each uncertain variable's value or the position of its
    choice."""
    space = basis.problem.space
    built = space.build(*pair(basis.design[None], scenarios))
    made, uncertain = built[:, : space.size], built[:, space.uncertain_columns]
    errors = made - basis.design_values - space.shifts_at(basis.design_values, uncertain)
    for column, variable in enumerate(basis.study.uncertain.values()):
        if variable.choices:
            uncertain[:, column] = np.searchsorted(variable.numbers, uncertain[:, column])
    return np.concatenate([errors[:, space.erring], uncertain], axis=1)
