"""Quick robust values and their errors."""

import numpy as np
import pytest

from hpcrobust import Optimizer, Study
from hpcrobust.optimize.acquisition.screening import screen


@pytest.mark.parametrize("limits", [3, 12], ids=["small", "large"])
def test_a_design_is_screened_alike_alone_and_among_others(limits):
    phases = {f"g{i}": i for i in range(limits)}
    tables = {
        "design": {name: {"range": [0, 1], "tolerance": 0.1} for name in "xy"},
        "simulator": {"outputs": ["f", *phases]},
        "objective": {"minimize": "f", "constraints": [f"{name} <= 0.9" for name in phases]},
    }
    optimizer = Optimizer(Study.from_dict(tables))
    for _ in range(8):
        (trial,) = optimizer.ask()
        x, y = trial.inputs["x"], trial.inputs["y"]
        waves = {name: np.sin(3 * x + phase) * np.cos(2 * y) for name, phase in phases.items()}
        optimizer.tell(trial, {"f": np.exp(x * y), **waves})
    search, designs = optimizer.conclude().search, np.array([[0.3, 0.6], [0.8, 0.2]])
    alone, among = screen(search, designs[:1], search.pool), screen(search, designs, search.pool)
    assert len(np.unique(alone.deciding)) > 1
    for own, shared in zip(alone, among, strict=True):
        np.testing.assert_allclose(own, shared[:, :1], rtol=1e-4, atol=1e-9)
