"""Array outputs, by every way in which a solver can give them."""

import pytest
from small_studies import solve
from solver_output import read_output

SWEEP = {"column": "gain", "axis_column": "freq"}
GAIN = {"gain": {"axis": "f"}}


def run(folder, **keys):
    tables = {"axes": {"f": {"values": [1, 2, 4]}}, "objective": {"minimize": "max(gain)"}}
    return solve(folder, {"outputs": GAIN, **keys}, **tables)


def test_a_function_gets_the_axis_and_returns_a_numpy_array(tmp_path):
    code = "import numpy\ndef f(v): return {'gain': v['x'] * numpy.array(v['f'])}"
    (tmp_path / "solver.py").write_text(code)
    assert run(tmp_path, python="solver.py:f").outputs == {"gain": [0.25, 0.5, 1]}


@pytest.mark.parametrize("mark", ["{{f}}", "{{f:.2e}}"])
def test_a_template_gets_the_axis_as_a_list(tmp_path, mark):
    (tmp_path / "deck").write_text(f"{{{{x}}}} gain = {mark}\n")
    outputs = {"gain": {"axis": "f", "regex": "gain = (.*)"}}
    outcome = run(tmp_path, command="cat deck", templates="deck", outputs=outputs)
    assert outcome.outputs == {"gain": [1, 2, 4]}


@pytest.mark.parametrize(
    "results",
    ["5 6 7 9", "5 gain 6 gain 7 gain 9 mass", "9 mass 5 gain_1 7 gain_3 6 gain_2"],
)
def test_a_dakota_field(tmp_path, results):
    command = ["sh", "-c", f"echo {results} > $1"]
    outcome = run(tmp_path, command=command, protocol="dakota", outputs={**GAIN, "mass": {}})
    assert outcome.outputs == {"gain": [5, 6, 7], "mass": 9}
    tags = (tmp_path / "run/params.in").read_text().split()[1::2]
    assert tags[1:7] == [
        "x",
        "functions",
        "ASV_1:gain_1",
        "ASV_2:gain_2",
        "ASV_3:gain_3",
        "ASV_4:mass",
    ]


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        ({}, '{"gain": [5, 6.0D0, "7"]}'),
        ({}, '{"gain": [[5], [6], [7]]}'),
        ({}, "[5, 6, 7]"),
        ({}, "5\n6\n7\n"),
        ({}, "5,6,7\n"),
        ({"regex": r"gain = (\S+)"}, "gain = 5\ngain = 6\ngain = 7\n"),
        ({"column": "gain"}, "freq gain\n1 9\n2 9\n\nfreq gain\n1 5\n2 6\n4 7\n"),
        (SWEEP, "freq,gain\n0,-inf\n1,5\n1.5,5.5\n2.5,6.5\n4,7\n9,nan\n"),
        (SWEEP, "freq,gain\n3.999999,7\n2,6\n1.000001,5\n"),
    ],
)
def test_found(tmp_path, rule, text):
    assert read_output(tmp_path, text, rule, [1, 2, 4]) == [5, 6, 7]


def test_an_array_of_one_is_a_list(tmp_path):
    assert read_output(tmp_path, '{"gain": 5}', {"size": 1}) == [5]


def test_a_log_axis_is_interpolated_in_the_logarithm(tmp_path):
    gain = read_output(tmp_path, "freq gain\n1 0\n100 -40\n", SWEEP, [100, 10], scale="log")
    assert gain == pytest.approx([-40, -20])


@pytest.mark.parametrize(
    ("rule", "text", "words"),
    [
        ({}, '{"gain": [5, 6]}', "it has 2 value(s), and the array has 3 elements"),
        ({}, '{"gain": 5}', "it has 1 value(s)"),
        ({}, '{"gain": [5, NaN, 7]}', "element 1 is NaN"),
        ({}, '{"gain": [5, null, 7]}', "'null' is not a number"),
        ({}, '{"gain": [[5, 1], [6, 1], [7, 1]]}', "it should be a flat list"),
        ({"regex": r"gain = (\d)"}, "gain = 5\ngain = nan\ngain = 7\n", "matches 2 time(s)"),
        (SWEEP, "freq,gain\n1,5\n3.9,7\n", "the sweep from 1 to 3.9 does not span the axis"),
        (SWEEP, "freq,gain\n1,5\n4,7\n1,6\n4,8\n", "turns back or repeats at 1"),
        (SWEEP, "freq,gain\n1,5\n1,6\n4,7\n4,8\n", "turns back or repeats at 1"),
        (SWEEP, "freq,gain\n1,5\n2\n4,7\n", "line 3: the row '2' is incomplete"),
        (SWEEP, "freq,gain\n1,5\n#DIV/0!,6\n4,7\n", "line 3: '#DIV/0!' is not a number"),
        (SWEEP, "f,gain\n1,5\n4,7\n", "line 1: the header has no column 'freq'"),
    ],
)
def test_missed(tmp_path, rule, text, words):
    assert words in read_output(tmp_path, text, rule, [1, 2, 4])


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        ("s", "freq (ms),gain\n0,4\n2000,6\n4000,7\n"),
        ("GHz", "freq  gain\n[Hz]  [dB]\n1e9  5\n2e9  6\n4e9  7\n"),
        ("µm", "freq (THz),gain\n74.9481145,7\n149.896229,6\n299.792458,5\n"),
        ("s", "FREQ (MS),GAIN\n1000,5\n2000,6\n4000,7\n"),
        ("sec", "freq (s),gain\n1,5\n2,6\n4,7\n"),
    ],
)
def test_a_sweep_is_converted_to_the_unit_of_its_axis(tmp_path, unit, text):
    assert read_output(tmp_path, text, SWEEP, [1, 2, 4], unit=unit) == pytest.approx([5, 6, 7])


def test_a_sweep_in_a_foreign_unit_is_refused(tmp_path):
    problem = read_output(tmp_path, "freq (rpm),gain\n1,5\n4,7\n", SWEEP, [1, 4], unit="Hz")
    assert "'freq (rpm)' is in rpm, and the axis in Hz" in problem


@pytest.mark.parametrize(
    ("rule", "text", "found"),
    [
        ({"column": "gain"}, "gain,f\n7,4\n6,2\n5,1\n", [5, 6, 7]),
        ({"column": "gain"}, "f,gain\n1e9,5\n2.01e9,6\n4e9,7\n", [5, 6, 7]),
        ({"column": "gain"}, "step,gain\n3,5\n2,6\n1,7\n", [5, 6, 7]),
        ({}, '{"f": [4, 2, 1], "gain": [7, 6, 5]}', [5, 6, 7]),
        ({"column": "gain"}, "f,gain\n1,5\n3,6\n5,7\n", "through other points than the axis"),
        ({"column": "gain"}, "x,gain\n4,7\n2,6\n1,5\n", "reverse order"),
        ({"column": "gain"}, "lambda,gain\n75,7\n150,6\n300,5\n", "reverse order"),
    ],
)
def test_rows_are_checked_against_the_axis(tmp_path, rule, text, found):
    value = read_output(tmp_path, text, rule, [1, 2, 4], unit="GHz")
    assert found in value if isinstance(found, str) else value == found


@pytest.mark.full
def test_a_labelled_array_is_read_by_its_labels(tmp_path):
    code = "import xarray\ndef f(v): return {'gain': xarray.DataArray([7, 6, 5], {'f': [4, 2, 1]})}"
    (tmp_path / "solver.py").write_text(code)
    assert run(tmp_path, python="solver.py:f").outputs == {"gain": [5, 6, 7]}


@pytest.mark.parametrize(
    ("heading", "values", "found"),
    [
        ("Phase [deg]", [-150, -176, 158, 132], 171),
        ("ang_S21", [320, 350, 30, 60], 10),
        ("vp(out)", [2.5, 3.0, -3.1, -2.6], 3.0916),
        ("force (N)", [-150, -176, 158, 132], -9),
        ("gain", [-170, -150, 150, 170], 0),
        ("gain", [-150, -176, 158, 132], "like a phase that wraps"),
    ],
)
def test_a_phase_is_not_interpolated_through_its_wrap(tmp_path, heading, values, found):
    text = f"freq,{heading}\n" + "".join(f"{i},{v}\n" for i, v in enumerate(values))
    value = read_output(tmp_path, text, SWEEP | {"column": heading}, [1.5])
    assert found in value if isinstance(found, str) else value == pytest.approx([found], abs=1e-4)


@pytest.mark.parametrize(
    ("rows", "is_refused"),
    [
        ([0, 1, 10], True),
        ([0, 10], True),
        ([0, 2, 7, 10], True),
        ([-0.5, 0, 0.5, 9.5, 10.5], True),
        ([0, 1, 2, 3, 5, 6, 7, 9, 10], False),
        ([0, 2.5, 5, 7.5, 10], False),
        ([0, 0.13, 0.47, 1.9, 4.4, 10], False),
        ([0, 3, 6, 7, 8, 9, 10], False),
    ],
)
def test_a_sweep_may_be_coarse_but_may_not_have_lost_its_rows(tmp_path, rows, is_refused):
    text = "freq gain\n" + "".join(f"{x} {2 * x}\n" for x in rows)
    value = read_output(tmp_path, text, SWEEP, [*range(11)])
    assert "no rows between" in value if is_refused else value == pytest.approx(range(0, 21, 2))
