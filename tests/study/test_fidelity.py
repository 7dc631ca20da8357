"""The keys for levels of fidelity and for gradients."""

import pytest
from small_studies import study_in

from hpcrobust import InputError

GOOD = {"input": "mesh", "levels": ["coarse", "fine"]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"levels": ["fine"]}, "fidelity.levels: should list 2 to 5 levels"),
        ({"levels": [1, 2, 3, 4, 5, 6]}, "should list 2 to 5 levels"),
        ({"levels": [1, "fine"]}, "should be all numbers, or all texts"),
        ({"levels": [False, True]}, "should be all numbers, or all texts"),
        ({"levels": ["", "fine"]}, "should be all numbers, or all texts"),
        ({"levels": [2, 2.0]}, "lists a level twice"),
        ({"costs": [0.1]}, r"fidelity.costs: has 1 value\(s\), and there are 2 levels"),
        ({"costs": [1, 0.1]}, "from the cheapest to the truth"),
        ({"costs": [0, 1]}, "fidelity.costs"),
        ({"timeouts": ["1m", "soon"]}, "'soon' is no duration"),
        ({"input": "x"}, "fidelity.input: the name 'x' is taken by design.x"),
        ({"input": "y"}, "is taken by simulator.outputs.y"),
        ({"cost": [0.1, 1]}, "unknown key.*costs"),
    ],
)
def test_mistakes_in_fidelity(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        study_in(tmp_path, {"fidelity": GOOD | keys})


@pytest.mark.parametrize("aid", [{"fidelity": GOOD}, {"gradients": True}])
def test_a_method_that_would_ignore_an_aid_is_refused(tmp_path, aid):
    with pytest.raises(InputError, match=f'only "auto" makes use of simulator.{next(iter(aid))}'):
        study_in(tmp_path, aid, run={"method": "egro"})


def test_an_output_may_be_called_gradients_only_without_them(tmp_path):
    assert study_in(tmp_path, {"outputs": ["gradients"]}).shapes == {"gradients": 0}
    with pytest.raises(InputError, match="taken by the derivatives"):
        study_in(tmp_path, {"outputs": ["gradients"], "gradients": True})


def test_a_measured_cost_stays_once_three_runs_are_timed(tmp_path):
    fidelity = study_in(tmp_path, {"fidelity": GOOD}).components["simulator"].simulator.fidelity
    assert fidelity.relative_costs([[2.0], []]) == [None, 1]
    assert fidelity.relative_costs([[9, 2, 1, 50, 50], [20, 20, 21, 1]]) == [0.1, 1]
    assert fidelity.relative_costs([[30], [20]]) == [1, 1]
