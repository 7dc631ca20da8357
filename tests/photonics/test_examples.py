"""The studies in examples/, on the real mode solver."""

import json
from pathlib import Path

import pytest
from toy import Project, kill_group

from hpcrobust import Optimizer, Study, Trial
from hpcrobust.photonics.coupler import simulate
from hpcrobust.simulators import check_runnable

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    return Study.from_file(EXAMPLES / name / "study.toml")


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    yield project
    project.close()


@pytest.mark.parametrize("name", sorted(path.parent.name for path in EXAMPLES.glob("*/study.toml")))
def test_the_solver_answers_an_examples_first_trial(name):
    study = example(name)
    check_runnable(study)
    (trial,) = Optimizer(study).ask()
    assert set(study.components[trial.component].outputs) <= set(simulate(trial.inputs))


def test_one_set_of_couplers_gives_both_robust_filters():
    optimizer, solved = Optimizer(example("serial-ring-2")), []
    for _ in range(30):
        (trial,) = optimizer.ask()
        outputs = simulate(trial.inputs)
        solved.append((trial.inputs, {name: outputs[name] for name in ("p_l0", "l_pi")}))
        optimizer.tell(trial, solved[-1][1])
    third = Optimizer(example("serial-ring-3"))
    for inputs, outputs in solved:
        third.restore(trial := Trial(third.next_id, "coupler", inputs))
        third.tell(trial, outputs)
    # The optima that benchmarks/serial_rings.py finds by brute force.
    assert optimizer.recommend().value == pytest.approx(0.1895, rel=0.02)
    assert third.recommend().value == pytest.approx(0.1251, rel=0.02)


def test_the_yield_study_resumes_after_a_kill(project):
    project.command("init", "coupler-yield")
    controller = project.start("run", "study.toml", "--budget", 16)
    project.wait_for_runs(3)
    kill_group(controller)
    assert project.status().done < 16
    project.command("resume", project.folder)
    assert (project.status().done, project.status().failed) == (16, 0)
    result = json.loads(project.command("result", project.folder, "--json").stdout)
    assert set(result["design"]) == {"width", "gap", "length"}
