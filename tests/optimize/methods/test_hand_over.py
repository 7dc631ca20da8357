import json

import numpy as np

from hpcrobust import Optimizer, Study, problems

STUDY = {
    "design": {"a": [0, 1], "b": [0, 1]},
    "uncertain": {"u": [-1, 1]},
    "simulator": {"outputs": ["miss"]},
    "objective": {"minimize": "miss"},
}


def deviation(a, b, u):
    """Its worst size is least, at 0.02, where b = 0.7 and the first term vanishes."""
    return np.sin(3 * a + b * b) - 0.6 + u * (0.02 + 0.3 * (b - 0.7) ** 2)


def run(optimizer, count, solver):
    runs = []
    for _ in range(count):
        (trial,) = optimizer.ask()
        runs.append((trial, {"miss": solver(**trial.inputs)}))
        optimizer.tell(*runs[-1])
    return runs


def size(**inputs):
    return abs(deviation(**inputs))


def test_a_trust_region_takes_over_a_cost_with_a_fold_and_resumes_exactly():
    first, second = Optimizer(Study.from_dict(STUDY)), Optimizer(Study.from_dict(STUDY))
    runs = run(first, 30, size)
    assert first.state["handed_over"]
    first.recommend()
    for trial, outputs in runs:
        second.restore(trial)
        second.tell(trial, outputs)
    second.state = json.loads(json.dumps(first.state))
    assert run(second, 6, size) == run(first, 6, size)
    run(first, 24, size)
    assert size(**first.recommend().design, u=np.array([-1, 1])).max() < 0.022


def test_a_fold_is_handed_over_while_runs_are_in_flight():
    optimizer = Optimizer(Study.from_dict(STUDY))
    pending = optimizer.ask(3)
    for _ in range(40):
        pending += optimizer.ask()
        trial = pending.pop(0)
        optimizer.tell(trial, {"miss": size(**trial.inputs)})
    assert optimizer.state["handed_over"]


def test_a_cost_that_stays_clear_of_zero_keeps_the_global_search():
    optimizer = Optimizer(Study.from_dict(STUDY))
    run(optimizer, 20, lambda **inputs: 0.3 + size(**inputs))
    assert not optimizer.state["handed_over"]


def test_a_smooth_cost_that_reaches_zero_keeps_the_global_search():
    optimizer = Optimizer(Study.from_dict(STUDY))
    run(optimizer, 26, lambda a, b, u: (a - b) ** 2 + (b - 0.3 + 0.1 * u) ** 2)
    assert not optimizer.state["handed_over"]


def test_a_smooth_cost_with_several_valleys_keeps_the_global_search():
    problem = problems.get("ie-branin3")
    optimizer = Optimizer(problem.study(seed=1))
    for _ in range(24):
        (trial,) = optimizer.ask()
        optimizer.tell(trial, problem.simulate(trial))
    assert not optimizer.state["handed_over"]
