"""Fuzz a reader of files that others write. Any error but a refusal is a finding, as is a hang.

    pip install --editable '.[fuzz]'
    python fuzz/readers.py tables -max_total_time=180

Options after the target's name are libFuzzer's. Findings are saved under build/fuzz.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["hpcrobust"], exclude=["hpcrobust.study"]):
    from hpcrobust.campaign.exchange.earlier_table import read_sweep
    from hpcrobust.simulators.outputs import read_outputs
    from hpcrobust.study import Study


def study_with(**simulator):
    tables = {
        "design": {"x": [0, 1]},
        "axes": {"f": {"values": [1, 2], "scale": "log"}},
        "constants": {"mesh": 4, "label": "a"},
        "objective": {"minimize": "y"},
    }
    return Study.from_dict({**tables, "simulator": simulator})


def from_file(**rules):
    return study_with(outputs={name: {**rule, "file": "out"} for name, rule in rules.items()})


ARRAY = {"y": {}, "z": {"size": 2}}
DIGITS = r"y = +([0-9.]+)"
# The study of each target, and the files that its search begins from.
TARGETS = {
    "tables": (
        from_file(y={"column": "y"}, z={"column": "y", "axis": "f", "axis_column": "t"}),
        [
            "t  y\n1  2.5\nWARNING: slow\n2  3e-1\n\nrank  time\n0  1.5\nLoop time of 3\n",
            'x,t,y\n"a",1,2\nt,y\n--\nTotal,3,nan\n# 4,5\n',
            '% Model: a\n% t (s)    y (K) @ t=1 z\n1          2\n("t" "y")\n1 ***\n',
            "# t\tf(p v)\ty\n1\t((1 2 3) (4 5 6))\t7\n|t|y|\n|1|2,\t3|\n",
            'VARIABLES = "t"\n"y"\nZONE I=2, J=1, F=BLOCK\n1 2 2*3\nZONE N=1, E=1\n1 2\n',
        ],
    ),
    "patterns": (
        from_file(y={"regex": DIGITS}, z={"regex": r"^z(.*)$", "size": 2}, w={"regex": r".*(\d)"}),
        ["1 y = 1.5e+3\n2 y = NaN\nz [1, 2]\n3 y =****\n"],
    ),
    "json": (from_file(**ARRAY), ['{"y": 1.0D-3, "z": [[.5], nan], "a": "C:\\d",}', "1 2"]),
    "dakota": (
        study_with(outputs=ARRAY, protocol="dakota", output_file="out"),
        ["1.0D+00 y\n2 z_1\n3 z_2\n[ 1 2 ]\n[[ 3 ]]\n", "2 Z 1,5 nan Y", "FAIL"],
    ),
    "imports": (
        study_with(outputs=ARRAY),
        [
            "run,x (mm),y,z[0],z[1],state\n1,0.5,2,3,4,COMPLETE\n2,1,nan,,,PRUNED\nMean,1,2,3,4,\n",
            'Title\nx;y;z;mesh;label;status\nmm;;;;;\n0,5;1.250;"[1, 2]";4;a;done\n#1;2;3\n',
            "%eval_id interface x y z_1 z_2\n1 NO_ID 1 2 3 4\n"
            "2 a 2 2 3 4\n3 a 3 2 3 4\n4 a 6 6 9 12\n",
        ],
    ),
}


def main(target, *options):
    study, seeds = TARGETS[target]
    simulator = study.components["simulator"].simulator
    home = Path("build/fuzz", target)
    (home / "corpus").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (home / "corpus" / f"seed-{number}").write_text(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out")

        def read(data):
            path.write_bytes(data)
            if target == "imports":
                with suppress(ValueError):
                    read_sweep(path, study, (), None)
            else:
                outputs, misses = read_outputs(simulator, path.parent, study.axes)
                assert {*outputs, *misses} == set(simulator.outputs)

        settings = ["-timeout=10", "-max_len=1024", "-len_control=0", f"-artifact_prefix={home}/"]
        atheris.Setup([sys.argv[0], str(home / "corpus"), *settings, *options], read)
        atheris.Fuzz()


if __name__ == "__main__":
    if sys.argv[1:2] == [] or sys.argv[1] not in TARGETS:
        sys.exit(f"Name one of {', '.join(TARGETS)}")
    main(*sys.argv[1:])
