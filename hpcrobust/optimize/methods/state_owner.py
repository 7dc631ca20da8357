"""Tell whether a stored optimizer state belongs to a study."""

import hashlib
import json

from hpcrobust.optimize.problem.problem import RobustProblem

# Raise this when any stored state changes its shape or meaning, so that old state is dropped.
_STATE_FORMAT = 3


def state_owner(problem: RobustProblem) -> str:
    """Changes whenever a method's state would lose its meaning."""
    study = problem.study
    tables = study.to_dict()
    shape = [_STATE_FORMAT, study.run.method, study.run.replicates, problem.space.names]
    for variables in (study.design, study.uncertain, study.tuned):
        shape += [v.model_dump(exclude={"unit"}, warnings=False) for v in variables.values()]
    shape += [{key: value for key, value in tables["objective"].items() if key != "unit"}]
    shape += [tables.get("correlation"), tables.get("system")]
    for part in study.components.values():
        solver = part.simulator
        shape += [[part.name, part.inputs, part.sizes, solver.noise, solver.uses, solver.requires]]
        if solver.has_aids:
            shape += [solver.gradients, solver.fidelity and solver.fidelity.levels]
    return hashlib.sha256(json.dumps(shape, sort_keys=True).encode()).hexdigest()[:16]
