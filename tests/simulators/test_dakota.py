"""Dakota's analysis drivers run unchanged."""

import pytest
from small_studies import solve

from hpcrobust import InputError

STANDARD = """\
                                          3 variables
                      2.500000000000000e-01 x
                                         40 cells
                                       fine mesh
                                          2 functions
                                          1 ASV_1:y
                                          1 ASV_2:z
                                          1 derivative_variables
                                          1 DVV_1:x
                                          0 analysis_components
                                          7 eval_id
                                          0 metadata
"""
APREPRO = """\
                    { DAKOTA_VARS     =                      3 }
                    { x               =  2.500000000000000e-01 }
                    { cells           =                     40 }
                    { mesh            =                 "fine" }
                    { DAKOTA_FNS      =                      2 }
                    { ASV_1:y         =                      1 }
                    { ASV_2:z         =                      1 }
                    { DAKOTA_DER_VARS =                      1 }
                    { DVV_1:x         =                      1 }
                    { DAKOTA_AN_COMPS =                      0 }
                    { DAKOTA_EVAL_ID  =                      7 }
                    { DAKOTA_METADATA =                      0 }
"""


def drive(folder, script, arguments="", constants=None, **keys):
    (folder / "driver").write_text(f"#!/bin/sh\n{script}\n")
    keys = {"command": f"driver {arguments}", "protocol": "dakota", "outputs": ["y", "z"], **keys}
    return solve(folder, keys, constants=constants or {"cells": 40, "mesh": "fine"})


@pytest.mark.parametrize(("protocol", "text"), [("dakota", STANDARD), ("dakota-aprepro", APREPRO)])
def test_the_parameters_file(tmp_path, protocol, text):
    drive(tmp_path, 'cat "$1"', protocol=protocol)
    assert (tmp_path / "run/stdout.log").read_text() == text


@pytest.mark.parametrize(
    ("script", "arguments", "keys"),
    [
        ('echo 1 2 > "$2"', "", {}),
        ("test -s params.in && echo 1 2 > results.out", "", {}),
        ('test -s "$DAKOTA_PARAMETERS_FILE" && echo 1 2 > "$DAKOTA_RESULTS_FILE"', "", {}),
        ('test "$*" = "-v results.out params.in results.out" && echo 1 2 > $2', "-v {RESULTS}", {}),
        ('test $# = 1 && echo 1 2 > "$1"', "{output}", {}),
        ("test -s a.in && echo 1 2 > a.out", "", {"input_file": "a.in", "output_file": "a.out"}),
        ("""echo '{"functions": {"z": "2", "y": 1}, "fail": false}' > $2""", "", {}),
        (r'printf "1.0D+00 obj_fn\r\n  2.0 nln_ineq_con_1\r\n" > "$2"', "", {}),
        ('echo 2 z 1 y > "$2"', "", {}),
        ('echo 2 Z 1 Y > "$2"', "", {}),
        ('echo 1 y 2 other > "$2"', "", {}),
        ('echo "1 f 2 [ 3 4 ] [5 6] [[ 7 8 ]]" > "$2"', "", {}),
    ],
)
def test_drivers_that_work(tmp_path, script, arguments, keys):
    assert drive(tmp_path, script, arguments, **keys).outputs == {"y": 1, "z": 2}


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ('echo FAIL > "$2"', "the driver reported 'FAIL'"),
        ('echo 1 y > "$2"', "it holds 1 value(s) and `outputs` lists 2"),
        ('echo 1 2 3 > "$2"', "it holds 3 value(s)"),
        ('echo y 1 z 2 > "$2"', "'y' stands where a number should"),
        ('echo 2 other 1 y > "$2"', "value 2 has the label 'y', but 'z' stands there"),
        ('echo "1 ***** 2" > "$2"', "'*****' stands where a number should"),
        ('echo 1 y nan z > "$2"', "output 'z' in results.out: it is NaN"),
        ('echo 1 2 > "$2"; exit 1', "exit status 1"),
        ("""echo '{"functions": {"y": 1}}' > $2""", "Dakota's JSON results have no 'z'"),
        ("""echo '{"functions": {"y": 1, "z": 2}, "fail": true}' > $2""", "reported 'fail'"),
        ('echo 1 2 > "$2"; kill $$', "ended by signal 15"),
        ("echo no mesh >&2; exit 1", "exit status 1: no mesh"),
    ],
)
def test_drivers_that_fail(tmp_path, script, words):
    outcome = drive(tmp_path, script)
    assert outcome.status == "failed"
    assert words in outcome.reason


def test_a_driver_calls_the_scripts_beside_it_by_name(tmp_path):
    (tmp_path / "post").write_text("#!/bin/sh\necho 1 2\n")
    (tmp_path / "post").chmod(0o755)
    assert drive(tmp_path, 'post > "$2"').outputs == {"y": 1, "z": 2}


def test_a_list_cannot_go_in_a_parameters_file(tmp_path):
    with pytest.raises(InputError, match="constant 'bands' has more"):
        drive(tmp_path, "", constants={"bands": [1, 2]})


def test_variables_come_by_kind_as_in_dakota_unless_inputs_fixes_the_order(tmp_path, caplog):
    design = {
        "half": {"range": [0, 2], "step": 0.5},
        "n": {"range": [1, 9], "step": 1},
        "x": [0, 1],
    }
    uncertain = {"bounded": [0, 1], "normal": {"mean": 0, "sd": 1}}
    inputs = dict.fromkeys([*design, *uncertain], 1.0)

    def tags(**keys):
        keys = {"command": "cat {input}", "protocol": "dakota", **keys}
        objective = {"minimize": "y", "measure": "expected"}
        solve(tmp_path, keys, inputs, design=design, uncertain=uncertain, objective=objective)
        return (tmp_path / "run/params.in").read_text().split()[1::2]

    assert tags(inputs=list(inputs))[1:6] == list(inputs)
    assert not caplog.text
    found = tags()
    assert found[1:6] == ["x", "n", "half", "normal", "bounded"]
    assert [tag for tag in found if "DVV" in tag] == ["DVV_1:x", "DVV_2:normal", "DVV_3:bounded"]
    assert "has the order x, n, half, normal, bounded" in caplog.text
