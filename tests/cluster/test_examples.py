"""The templates, with their real solvers, on the test Slurm."""

import json

import pytest
from queues import queue, slurm_says
from tools import require
from toy import Project

pytestmark = pytest.mark.usefixtures("slurm")


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path / "project")
    yield project
    project.close()


def finish(project, budget):
    project.wait_for_state("finished")
    assert [row.status for row in project.rows()] == ["done"] * budget
    assert all(row.worker.startswith("job ") for row in project.rows())
    assert queue() == []
    return json.loads(project.command("result", project.folder, "--json").stdout)


def test_the_coupler_study_is_submitted_and_leaves_the_queue_empty(project):
    project.command("init", "--dir", ".")
    project.command("submit", project.study, "--budget", 12)
    result = finish(project, 12)
    assert result["design"].keys() == {"width", "gap", "length"}
    assert {"thickness", "etch"} <= result["worst_case"].keys()
    assert "[12/12]" in next((project.folder / "jobs").glob("controller-*.log")).read_text()


def test_the_ngspice_study_finds_a_filter_that_stays_inside_its_mask(project):
    require("ngspice")
    project.command("init", "ngspice", "--dir", ".")
    project.command("submit", project.study)
    assert finish(project, 50)["value"] > 0


def test_the_yield_study_resumes_after_its_controller_job_is_killed(project):
    project.command("init", "coupler-yield", "--dir", ".")
    job = project.command("submit", project.study, "--budget", 12).stdout.split()[5].rstrip(".")
    project.wait_for_runs(3)
    slurm_says("scancel", "--signal=KILL", "--full", job)
    project.wait_for_state("interrupted")
    project.command("resume", project.folder)
    assert finish(project, 12)["design"].keys() == {"width", "gap", "length"}
    assert project.causes() == []
