"""Fit surrogates on the mesh to which their solver rounds its inputs, once the runs prove one."""

import numpy as np

from hpcrobust.arrays import Array
from hpcrobust.optimize.prediction.surrogates import Surrogates
from hpcrobust.surrogate.gp import GaussianProcess
from hpcrobust.surrogate.mesh import FittedOutput, Mesh, find_mesh, review_mesh

# A mesh is looked for after every few results, once there are enough.
_RESULTS_BETWEEN, _FEWEST_RESULTS = 4, 24
# A fit on a mesh must gain this many nats, and a tenth of one for each run, over a fit without it.
_PROOF = 8.0
# An output may hide steps if its noise exceeds this share of its spread.
_ROUGH = 1e-4


def on_best_mesh(fitted: Surrogates) -> Surrogates:
    """These surrogates, or new ones with a state of their own on another mesh."""
    state, results, mesh = fitted.state, fitted.results, fitted.mesh
    is_due = results >= max(_FEWEST_RESULTS, state.mesh_sought_at + _RESULTS_BETWEEN)
    # The test needs a row for each run and no other. With more, the nugget smooths the steps.
    is_plain = len(fitted.levels) == 1 and all(
        len(model.scores) == len(fitted.runs.ids) for model in fitted.models
    )
    if not (is_due and is_plain and fitted.problem.options.mesh):
        return fitted
    is_cheap = results <= fitted.problem.options.model.cheap_rows
    state.mesh_sought_at = results
    if not (mesh or any(map(_is_rough, fitted.models))):
        return fitted
    if mesh and (reviewed := review_mesh(*_evidence(fitted), mesh)) != mesh:
        return _refit(fitted, reviewed)
    if mesh and not is_cheap:
        return fitted
    # On few runs a wrong mesh can win by chance, and the right one shows only in a fit without it.
    plain = _refit(fitted, None) if mesh else fitted
    if not (meshes := [each for each in (mesh, find_mesh(*_evidence(plain))) if each]):
        return fitted
    plain = plain if mesh else _refit(fitted, None)
    rivals = [_refit(fitted, each) for i, each in enumerate(meshes) if each not in meshes[:i]]
    best = min(rivals, key=_cost)
    if _cost(best) < _cost(plain) - _PROOF - (0 if mesh else len(fitted.runs.ids) / 10):
        return best
    # Fits are dear by now, so a mesh that fails delays the next search.
    plain.state.mesh_sought_at = results if is_cheap else int(1.2 * results)
    return plain


def _refit(fitted: Surrogates, mesh: Mesh | None) -> Surrogates:
    state = fitted.state.for_refit(mesh)
    return Surrogates(fitted.problem, fitted.component, state, fitted.levels)


def _is_rough(model: GaussianProcess) -> bool:
    noise = np.sqrt(model.nugget) * model.element_errors.max()
    return bool(noise > _ROUGH or model.hyper.kernel != "gaussian")


def _cost(fitted: Surrogates) -> float:
    return sum(model.cost for model in fitted.models)


def _evidence(fitted: Surrogates) -> tuple[Array, Array, FittedOutput]:
    """The runs' input values, the points' derivatives by those, and the roughest output."""
    model = max(fitted.models, key=lambda each: each.nugget * each.element_errors.max() ** 2)
    points = fitted.runs.points
    # The basis ends with the leading principal component.
    leading = np.eye(len(model.basis))[[-1] * len(points)]
    gradients = model.gradient(model.predict(points, with_gradient=True), leading)
    values = fitted.inputs.to_values(points - fitted.runs.moves)
    fit = FittedOutput(model.scores[:, -1], gradients, model.whiten)
    return values, fitted.inputs.rate(values), fit
