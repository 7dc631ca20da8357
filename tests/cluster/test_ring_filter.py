"""A system of components, on the real mode solver and the real test Slurm."""

import json
import re

import pytest
from queues import queue, slurm_says
from toy import Project, wait_until

pytestmark = pytest.mark.usefixtures("slurm")


def test_a_system_campaign_is_killed_and_resumes(tmp_path):
    project = Project(tmp_path)
    project.command("init", "serial-ring-2")
    with project.study.open("a") as study:
        study.write('interface = "lo"\n')  # [slurm] is the last table
    submitted = project.command("submit", project.study, "--budget", 16).stdout
    controller = re.search(r"job (\d+)", submitted)[1]
    project.wait_for_runs(3)
    slurm_says("scancel", "--signal=KILL", "--full", controller)
    project.wait_for_state("interrupted")
    before = [row for row in project.rows() if row.status == "done"]
    assert 3 <= len(before) < 16

    project.command("resume", project.folder)
    project.wait_for_state("finished")
    rows = project.rows()
    assert [(row.component, row.status) for row in rows] == [("coupler", "done")] * 16
    assert all(rows[row.id].outputs == row.outputs for row in before)
    result = json.loads(project.command("result", project.folder, "--json").stdout)
    assert set(result["design"]) == {"width", "g1", "g2", "length"}
    wait_until(lambda: not queue(), "an empty queue")
