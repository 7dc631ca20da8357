"""Drive an optimizer with a solver that is a plain function."""

import numpy as np

from hpcrobust import Optimizer, Study
from hpcrobust.optimize.prediction.response import NO_PESSIMISM, Gradients


def make_study(design, objective, outputs=("f",), noise=0, **tables):
    if isinstance(objective, str):
        objective = {"minimize": objective}
    if "components" not in tables:
        tables["simulator"] = {"outputs": list(outputs), "noise": noise}
    return Study.from_dict({"design": design, "objective": objective, **tables})


def drive(optimizer, solver, runs, in_flight=1):
    """Spend ``runs``, finishing pending trials in random order. Returns the trials, as asked."""
    rng, trials, pending = np.random.default_rng(0), [], []
    for _ in range(runs):
        fresh = optimizer.ask(min(in_flight - len(pending), runs - len(trials)))
        trials += fresh
        pending += fresh
        if not pending:
            break
        trial = pending.pop(rng.integers(len(pending)))
        optimizer.tell(trial, answer(solver, trial))
    return trials


def answer(solver, trial):
    result = (solver[trial.component] if isinstance(solver, dict) else solver)(**trial.inputs)
    return result if result is None or isinstance(result, dict) else {"f": result}


def solve(study, solver, runs, in_flight=1):
    """The recommendation after ``runs``, and the trials."""
    optimizer = Optimizer(study)
    trials = drive(optimizer, solver, runs, in_flight)
    return optimizer.recommend(), trials


def gradients_of(response, designs, scenarios, pessimism=NO_PESSIMISM):
    """Every quantity with its gradients, from the piece that decides it in each build."""
    each = np.arange(len(response.quantities))[:, None].repeat(len(designs), 1)
    pieces = (response.deciding_pieces(designs, scenarios, rows) for rows in each)
    parts = [response.piece_gradients(designs, scenarios, own, pessimism) for own in pieces]
    return Gradients(*map(np.array, zip(*parts, strict=True)))
