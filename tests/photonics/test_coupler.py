import json
import subprocess
import sys

import pytest

from hpcrobust.photonics.coupler import main, solve
from hpcrobust.photonics.modes import UnguidedError
from hpcrobust.photonics.rings import coupled_power

GEOMETRY = {"width": 1.0699, "gap": 1.085, "thickness": 0.032}

# From a converged solver on triangles, whose first l_pi femwell and EMpy confirm to 0.01%.
# width, gap, thickness, wavelength, n_core, n_clad -> n_eff, n_g, l_pi, p_l0 at a radius of 600
REFERENCE = [
    ((1.0699, 1.085, 0.032, 0.635, 2.01, 1.457), (1.4736349, 1.5341158, 891.80054, 0.019207088)),
    ((0.9, 0.9, 0.029, 0.635, 2.01, 1.457), (1.4672355, 1.513669, 320.61151, 0.17170323)),
    ((1.27, 1.4, 0.035, 0.635, 2.01, 1.457), (1.4808599, 1.5532016, 4598.1378, 0.00062591985)),
    ((1.0699, 1.085, 0.032, 0.85, 1.98, 1.444), (1.4475856, 1.4702166, 251.26707, 0.49103984)),
    ((1.0699, 1.085, 0.15, 1.55, 1.98, 1.444), (1.4721967, 1.6080833, 156.87503, 0.74645674)),
]


@pytest.mark.parametrize(("inputs", "expected"), REFERENCE)
def test_reference_values(inputs, expected):
    n_eff, n_g, l_pi, p_l0 = expected
    assert solve(*inputs) == {
        "n_eff": pytest.approx(n_eff, abs=3e-5),
        "n_g": pytest.approx(n_g, abs=2e-4),
        "l_pi": pytest.approx(l_pi, rel=0.005),
        "p_l0": pytest.approx(p_l0, rel=0.01),
    }


@pytest.mark.parametrize("geometry", [(1.0699, 1.085, 0.032), (1.27, 1.4, 0.035)])
def test_an_unguided_odd_mode_is_an_error_not_a_number(geometry):
    with pytest.raises(UnguidedError, match="odd mode is not guided"):
        solve(*geometry, wavelength=1.55, n_core=1.98, n_clad=1.444)


@pytest.mark.parametrize("gap", [6, 50])
def test_a_coupling_too_weak_to_resolve_is_an_error_not_a_number(gap):
    with pytest.raises(UnguidedError, match="too far apart"):
        solve(**{**GEOMETRY, "gap": gap})


def test_the_command_writes_its_outputs_and_names_what_it_ignores(tmp_path):
    source, target = tmp_path / "in.json", tmp_path / "out.json"
    source.write_text(json.dumps({**GEOMETRY, "length": 300, "wavelenght": 1.55}))
    command = [sys.executable, "-m", "hpcrobust.photonics.coupler", source, target]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    outputs = json.loads(target.read_text())
    assert set(outputs) == {"l_pi", "p_l0", "n_eff", "n_g", "coupled_power"}
    power = coupled_power(outputs["p_l0"], outputs["l_pi"], 300)
    assert outputs["coupled_power"] == pytest.approx(power)
    assert ended.stderr == "coupler: not inputs of this solver: wavelenght\n"


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ("{", 2, "not valid JSON"),
        ("[1]", 2, "should hold an object"),
        ('{"width": 1, "gap": 1}', 2, "'thickness' is missing"),
        (json.dumps({**GEOMETRY, "gap": "1"}), 2, "gap should be a number"),
        (json.dumps({**GEOMETRY, "gap": -1}), 2, "gap must be above 0"),
        (json.dumps({**GEOMETRY, "length": -1}), 2, "length must be 0 or more"),
        (json.dumps({**GEOMETRY, "thickness": 32}), 2, "same unit"),
        (json.dumps({**GEOMETRY, "wavelength": 635}), 2, "same unit"),
        (json.dumps({**GEOMETRY, "wavelength": 1.55}), 1, "not guided"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(tmp_path, capsys, text, status, words):
    source, target = tmp_path / "in.json", tmp_path / "out.json"
    source.write_text(text)
    assert main([str(source), str(target)]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert not target.exists()
