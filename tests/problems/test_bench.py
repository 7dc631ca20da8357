import json
from types import SimpleNamespace

import pytest

import hpcrobust
from hpcrobust import problems
from hpcrobust.cli import main
from hpcrobust.problems.runs import OFF_TARGET, run_once


def scripted(monkeypatch, on_target, runs=1000):
    """Stand in a method for minimax-f8 that is right when told to be, and stops after ``runs``."""
    log = SimpleNamespace(asked=0, told=0, most_pending=0)

    class Optimizer:
        converged = False

        def __init__(self, study):
            pass

        def ask(self, count):
            count = min(count, runs - log.asked)
            log.asked += count
            log.most_pending = max(log.most_pending, log.asked - log.told)
            return [hpcrobust.Trial(0, "simulator", {"x1": 0, "e1": 0})] * count

        def tell(self, trial, outputs):
            log.told += 1

        def recommend(self):
            return SimpleNamespace(design={"x1": 5 if on_target(log.told) else 7}, value=0.25)

    monkeypatch.setattr(hpcrobust, "Optimizer", Optimizer)
    return log


def test_needed_counts_from_when_a_run_stays_on_target(monkeypatch):
    log = scripted(monkeypatch, lambda told: told != 11)
    run = run_once(problems.get("minimax-f8"), seed=0, workers=4)
    assert (run.regret, run.needed, run.solver_runs, run.value_error) == (0, 13 / 22, 22, 0.25)
    assert (log.asked, log.most_pending) == (22, 4)


def test_a_run_that_ends_off_target_is_marked(monkeypatch):
    scripted(monkeypatch, lambda told: told < 22)
    run = run_once(problems.get("minimax-f8"), seed=0)
    assert (run.regret, run.needed) == (pytest.approx(4), OFF_TARGET)


def test_a_method_that_finishes_by_itself_is_scored_there(monkeypatch):
    scripted(monkeypatch, lambda told: told == 33, runs=33)
    run = run_once(problems.get("minimax-f8"), seed=0, budget=500)
    assert (run.regret, run.solver_runs) == (0, 33)


def test_bench_scores_seeds_in_parallel(capsys):
    assert main(["bench", "minimax-f8", "--seeds", "2", "--workers", "2", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert (row["name"], row["success"], row["mean_solver_runs"]) == ("minimax-f8", 1, 22)


def test_bench_shows_mimarek_beside_the_paper(capsys):
    as_in_the_paper = ["--method=mimarek2", "--stop-within=1e-3", "--budget=300"]
    assert main(["bench", "minimax-f8", "--seeds=1", *as_in_the_paper]) == 0
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("minimax"))
    runs, paper_runs, _, paper_error = row.split()[-4:]
    assert int(runs) < 300
    assert (paper_runs, paper_error) == ("35", "0.0071%")


def test_bench_lists_the_problems(capsys):
    assert main(["bench", "--list", "ie-*"]) == 0
    assert capsys.readouterr().out.count("\nie-") == 4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["minmax-*"], "minimax-*"),
        (["minimax-f8", "--method", "egor"], "egro"),
        (["minimax-f8", "--budget", "999999999"], "budget"),
    ],
)
def test_bench_refuses_bad_input_before_any_output(capsys, arguments, words):
    assert main(["bench", *arguments]) == 2
    output = capsys.readouterr()
    assert words in output.err
    assert not output.out
