import json
import math
import pickle

import numpy as np
import pytest

from hpcrobust import Study
from hpcrobust.study.axes import Axis


def test_points_are_the_decimals_that_a_person_would_write():
    assert Axis(range=(-0.3, 0.4), count=8).points == (-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4)
    decades = Axis(range=(1e-3, 1e6), count=91, scale="log").points
    assert decades[::10] == tuple(float(f"1e{power}") for power in range(-3, 7))
    assert decades == pytest.approx(np.geomspace(1e-3, 1e6, 91), rel=1e-14)
    assert Axis(values=[3, 2, 0.5]).points == (3, 2, 0.5)


def test_sizes_and_what_the_solver_receives():
    outputs = {
        "r": {"axis": "f", "bounds": [-math.inf, math.inf]},
        "stress": {"size": 1},
        "mass": {},
    }
    uses = {"a": {"gap": "x"}, "b": {"gap": "x"}}
    study = Study.from_dict(
        {
            "design": {"x": [0, 1]},
            "constants": {"layers": [1, 2]},
            "axes": {"f": {"range": [1, 2], "count": 3}},
            "components": {"part": {"inputs": ["gap", "f"], "outputs": outputs, "uses": uses}},
            "objective": {"minimize": "a.mass"},
        }
    )
    study = pickle.loads(pickle.dumps(study))
    part = study.components["part"]
    assert part.inputs == ("gap",)
    assert part.sizes == {"r": 3, "stress": 1, "mass": 0}
    assert part.simulator.outputs["r"].bounds == (-math.inf, math.inf)
    json.dumps(study.to_dict(), allow_nan=False)
    labels = {f"{use}.{output}": size for use in "ab" for output, size in part.sizes.items()}
    assert study.shapes == labels | {"f": 3}
    study.solver_constants["layers"].clear()
    assert study.solver_constants == {"layers": [1, 2], "f": [1, 1.5, 2]}
