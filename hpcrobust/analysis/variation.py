"""How the recommended design responds to each source of error."""

from typing import NamedTuple

import numpy as np

from hpcrobust.analysis.basis import Basis
from hpcrobust.arrays import Array
from hpcrobust.optimize.optimizer import single_thread
from hpcrobust.optimize.prediction.response import pair
from hpcrobust.optimize.problem.sampling import quadrature_points

# Normal errors are followed to so many standard deviations.
DEVIATIONS = 2.0
# A swing is averaged over so many settings of the other sources, with so many points along each.
_BACKGROUNDS, _SWEEP_POINTS = 16, 9
# Along each side of the map.
_MAP_POINTS = 41


class Source(NamedTuple):
    name: str
    unit: str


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
    return own + [Source(name, variable.unit) for name, variable in basis.study.uncertain.items()]


def measure_swings(basis: Basis) -> Array:
    """How far each quantity moves as one source crosses its range, shape (quantities, sources).

    It is averaged over settings of the other sources, since some act only together.
    """
    space, swings = basis.space, []
    backgrounds = quadrature_points(space, _BACKGROUNDS)
    with single_thread():
        for source in range(space.sources):
            scenarios = backgrounds.repeat(_SWEEP_POINTS, 0)
            scenarios[:, source] = np.tile(_sweep(basis, source, _SWEEP_POINTS), _BACKGROUNDS)
            values = basis.response.mean(*pair(basis.design[None], _confine(basis, scenarios)))
            swings.append(np.ptp(values.reshape(-1, _BACKGROUNDS, _SWEEP_POINTS), axis=2).mean(1))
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
    sources = list_sources(basis)
    return ResponseMap(
        [sources[source] for source in chosen],
        _in_units(basis, scenarios)[:, chosen].T.reshape(grid.shape),
        basis.sign * quantities.cost(values).reshape(grid.shape[1:]),
        quantities.violations(values).max(0, initial=-np.inf).reshape(grid.shape[1:]),
        _in_units(basis, centre[None])[0, chosen],
        None if worst is None else _in_units(basis, worst[None])[0, chosen],
    )


def _sweep(basis: Basis, source: int, count: int) -> Array:
    low, high = basis.space.scenario_limits(DEVIATIONS)
    return np.linspace(low[source], high[source], count)


def _confine(basis: Basis, scenarios: Array) -> Array:
    return np.where(basis.space.is_normal, scenarios, basis.space.project(scenarios))


def _in_units(basis: Basis, scenarios: Array) -> Array:
    """Each design variable's own error, and each uncertain variable's value."""
    space = basis.space
    built = space.build(*pair(basis.design[None], scenarios))
    made, uncertain = np.split(built, [space.size], axis=1)
    errors = made - basis.design_values - uncertain @ space.moves
    return np.concatenate([errors[:, space.erring], uncertain], axis=1)
