import json
import re
import shutil

import pytest
from known_answers import KINDS, store_campaign
from small_studies import command

import hpcrobust


def test_verify_runs_the_solver_outside_the_budget_and_resume_goes_on(toy):
    ran = toy.write("if (here / 'moved').exists(): inputs['x'] += 0.3").command(
        "run", toy.study, "--budget", 16
    )
    assert ran.stdout == toy.command("result", toy.folder).stdout
    best = hpcrobust.load(toy.folder)
    verified = toy.command("verify", toy.folder, "--json")
    check = json.loads(verified.stdout)
    most = int(re.search(r"at most (\d+) in", verified.stderr)[1])
    assert (check["design"], check["predicted"]) == (best.design, best.value)
    x = best.design["x"]
    truth = max((x + e - 0.3) ** 2 + 0.1 * (x + e) for e in (-0.05, 0.05))
    assert (check["measured"], check["confirmed"]) == (pytest.approx(truth), True)
    rows = toy.rows()[16:]
    assert [row.id for row in rows] == [run for s in check["scenarios"] for run in s["runs"]]
    assert {row.origin for row in rows} == {"verification"} and rows[1].inputs == best.worst_case
    assert len(rows) <= most and check["verdict"] == "confirmed"
    assert (toy.status().state, toy.status().done) == ("finished", 16)

    resumed = toy.command("resume", toy.folder, "--budget", 17).stdout
    assert f"from {17 + len(rows)} solver runs" in resumed and "last verification" in resumed
    (toy.directory / "moved").touch()
    assert (
        "Warning: Refuted. The solver and the prediction disagree"
        in toy.command("verify", toy.study, status=3).stdout
    )
    assert "Warning: The last verification" in str(hpcrobust.load(toy.folder))

    other = store_campaign(toy.directory / "other", *KINDS["nominal"], runs=8)
    shutil.copy(toy.folder / "verification.json", other)
    assert hpcrobust.load(other).to_dict()["verification"] is None


def test_failed_and_interrupted_verifications(toy):
    result = hpcrobust.run(toy.write("if run >= 8: hold(); sys.exit('no mesh')").study)
    verifying = toy.start("verify", toy.folder, "--scenarios", 3)
    toy.wait_for_starts(9)
    assert "in use" in toy.command("verify", toy.folder, status=2).stderr
    verifying.terminate()
    assert verifying.wait() == 143 and "Interrupted" in toy.output
    assert f"hpcrobust verify {toy.folder} --scenarios=3" in toy.output
    toy.release()
    done = toy.command("verify", toy.folder, "--json", "--scenarios", 1, status=3)
    assert json.loads(done.stdout)["measured"] is None and "Warning" in done.stderr
    assert result.verify(scenarios=1).measured is None
    assert "not verified" in " ".join(str(result).split())
    with pytest.raises(hpcrobust.InputError, match="scenarios"):
        result.verify(scenarios=0)


def test_a_study_with_no_solver_cannot_be_verified(tmp_path, capsys):
    printed = command(capsys, "verify", store_campaign(tmp_path / "c", *KINDS["worst case"]))
    assert (printed.status, printed.out) == (2, "") and "command" in printed.err
