"""Small studies, and short ways to run their solvers and commands."""

import shlex
from typing import NamedTuple

from hpcrobust import Study
from hpcrobust.cli import main
from hpcrobust.simulators import check_runnable, evaluate


def study_in(folder, simulator, **tables):
    """Minimise the first output over x, with these [simulator] keys."""
    simulator = {"outputs": ["y"], **simulator}
    objective = {"minimize": next(iter(simulator["outputs"]))}
    data = {"design": {"x": [0, 1]}, "simulator": simulator, "objective": objective, **tables}
    return Study.from_dict(data, folder)


def solve(folder, simulator, inputs=None, **tables):
    """Check such a study and run it once, in folder/run."""
    study = study_in(folder, simulator, **tables)
    check_runnable(study)
    (folder / "run/.hpcrobust.json").unlink(missing_ok=True)  # or this would be a repeat
    return evaluate(study, "simulator", inputs or {"x": 0.25}, folder / "run", 7)


def shell(script):
    """A command that runs a shell script, with the input file as $1 and the output file as $2."""
    return ["sh", "-c", script, "sh", "{input}", "{output}"]


class Printed(NamedTuple):
    status: int
    out: str
    err: str


def command(capsys, line, *paths):
    """Run hpcrobust in this process, with ``paths`` as its last arguments."""
    status = main([*shlex.split(line), *map(str, paths)])
    return Printed(status, *capsys.readouterr())
