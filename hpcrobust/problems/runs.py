"""Run a method on a problem through ask and tell, and score what it recommends."""

import math
import multiprocessing
import signal
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import fmean, median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import hpcrobust
from hpcrobust.errors import InputError
from hpcrobust.problems.catalogue import get
from hpcrobust.problems.problem import Problem

_CHECKPOINTS = 10
OFF_TARGET = 1.5  # the "needed" of a run that ends off target


@dataclass(frozen=True)
class SeedScore:
    """One seed of one method on one problem."""

    regret: float  # of the last recommendation
    needed: float  # the share of the problem's budget from which it stays on target
    solver_runs: int
    value_error: float  # between the recommendation's predicted value and the optimum
    seconds_per_proposal: float  # CPU time in ask and tell


@dataclass(frozen=True)
class Score:
    """Runs of several seeds: the share on target, and medians unless named a mean."""

    success: float
    regret: float
    needed: float
    seconds_per_proposal: float
    mean_regret: float
    mean_solver_runs: float
    mean_value_error: float


def run_once(problem: Problem, seed: int, method: str = "auto", **run: Any) -> SeedScore:
    """Ask and tell until the budget is spent, the method finishes or ``stop_within`` is met.

    Keywords are keys of the study's [run] table; ``workers`` trials are kept pending, and finish
    in random order. The recommendation is scored at the end, and at each tenth of the budget from
    the second on.
    """
    study = problem.study(seed=seed, method=method, **run)
    budget, in_flight = study.run.budget, study.run.workers
    optimizer = hpcrobust.Optimizer(study)
    rng = np.random.default_rng(seed)
    checkpoints = {round(budget * k / _CHECKPOINTS) for k in range(2, _CHECKPOINTS + 1)}
    pending: list[hpcrobust.Trial] = []
    done, seconds, finished = 0, 0.0, False
    regret = value_error = on_target_from = math.inf
    while not finished:
        began = time.process_time()
        free = min(in_flight, budget - done) - len(pending)
        if free and not optimizer.converged:
            pending += optimizer.ask(free)
        finished = not pending or done + 1 == budget
        if pending:
            trial = pending.pop(rng.integers(len(pending)))
            paused = time.process_time()
            outputs = problem.simulate(trial, rng)
            began += time.process_time() - paused
            optimizer.tell(trial, outputs)
            done += 1
        seconds += time.process_time() - began
        if finished or done in checkpoints:
            best = optimizer.recommend()
            regret = problem.regret(best.design) if best else math.inf
            value_error = abs(best.value - problem.optimum) if best else math.inf
            on_target_from = min(on_target_from, done) if regret <= problem.target else math.inf
    needed = on_target_from / problem.budget if regret <= problem.target else OFF_TARGET
    return SeedScore(regret, needed, done, value_error, seconds / max(done, 1))


def score_all(
    problems: Sequence[Problem], seeds: int, processes: int, **run: Any
) -> Iterator[tuple[Problem, Score]]:
    """Each problem's score in turn, with keywords as for ``run_once``. Bad ones raise at once."""
    for problem in problems:
        try:
            hpcrobust.Optimizer(problem.study(**run))
        except InputError as error:
            raise InputError(f"{problem.name}: {str(error).removeprefix('study: ')}") from None
    tasks = [(problem.name, seed, run) for problem in problems for seed in range(seeds)]

    def scores() -> Iterator[tuple[Problem, Score]]:
        # Unlike an executor, a pool ends its running tasks when it is left, as after Ctrl-C.
        context = multiprocessing.get_context("spawn")
        with context.Pool(min(processes, len(tasks)), _prepare_worker) as pool:
            runs = pool.imap(_run_task, tasks)
            for problem in problems:
                yield problem, _summarize(problem, list(islice(runs, seeds)))

    return scores()


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)


def _run_task(task: tuple[str, int, dict[str, Any]]) -> SeedScore:
    name, seed, run = task
    return run_once(get(name), seed, **run)


def _summarize(problem: Problem, runs: Sequence[SeedScore]) -> Score:
    return Score(
        success=fmean(run.regret <= problem.target for run in runs),
        regret=median(run.regret for run in runs),
        needed=median(run.needed for run in runs),
        seconds_per_proposal=median(run.seconds_per_proposal for run in runs),
        mean_regret=fmean(run.regret for run in runs),
        mean_solver_runs=fmean(run.solver_runs for run in runs),
        mean_value_error=fmean(run.value_error for run in runs),
    )
