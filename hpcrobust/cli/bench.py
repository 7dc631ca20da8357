"""``hpcrobust bench``: score a method on the test problems."""

import argparse
import json
import math
import os
from dataclasses import asdict
from statistics import geometric_mean
from typing import TYPE_CHECKING, Any

from hpcrobust.cli.arguments import add_json, count

if TYPE_CHECKING:
    from hpcrobust.problems import Problem
    from hpcrobust.problems.runs import Score

HELP = "Score a method on test problems whose robust optima are known."
_LEGEND = (
    "regret: true value of the recommended design, short of the optimum (median of seeds)\n"
    "success: seeds that end feasible and within the target\n"
    "needed: share of the budget from which a seed stays on target (median; 1.5 if it ends off)\n"
)
_PUBLISHED_LEGEND = (
    "runs, error: mean solver runs, and mean distance of the predicted value from the optimum\n"
    "(absolute where that is 0), each beside the paper's\n"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("patterns", metavar="PROBLEM", nargs="*", help="names, or patterns such as 'minimax-*'")
    add("--list", action="store_true", help="list the problems and run nothing")
    add("--method", default="auto", help="the method to score (default: auto)")
    add("--seeds", metavar="N", type=count, default=5, help="runs of each problem (default: 5)")
    add("--in-flight", metavar="N", type=count, default=1, help="trials pending at once")
    add("--budget", metavar="N", type=count, help="solver runs (default: each problem's own)")
    add(
        "--stop-within",
        metavar="X",
        type=float,
        help="as in a study; the MiMaReK paper's runs are --stop-within 1e-3 --budget 1000",
    )
    add("--workers", metavar="N", type=count, help="processes (default: one for each core)")
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from hpcrobust import problems
    from hpcrobust.problems.runs import score_all

    chosen = problems.select(*arguments.patterns)
    if arguments.list:
        _list(chosen, arguments.json)
        return 0
    method = arguments.method
    limits = {key: getattr(arguments, key) for key in ("budget", "stop_within")}
    settings = {key: value for key, value in limits.items() if value is not None}
    processes = arguments.workers or _usable_cores()
    scores = score_all(
        chosen, arguments.seeds, processes, method=method, workers=arguments.in_flight, **settings
    )
    if arguments.json:
        _print_json([{**_facts(problem), **asdict(score)} for problem, score in scores])
        return 0

    published = any(method in problem.published for problem in chosen)
    print(_LEGEND + _PUBLISHED_LEGEND * published)
    head = f"{'problem':24}{'budget':>7}{'target':>9}{'regret':>10}{'success':>9}{'needed':>8}"
    print(f"{head}{'ms/ask':>8}" + f"{'runs':>7}{'paper':>7}{'error':>10}{'paper':>9}" * published)
    needed = []
    for problem, score in scores:
        needed.append(score.needed)
        print(
            f"{problem.name:24}{problem.budget:7}{problem.target:9.1e}{score.regret:10.1e}"
            f"{score.success:9.0%}{score.needed:8.2f}{1000 * score.seconds_per_proposal:8.0f}"
            + _beside_paper(problem, score, method)
        )
    print(f"geometric mean of needed: {geometric_mean(needed):.2f}")
    return 0


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _list(chosen: list["Problem"], as_json: bool) -> None:
    if as_json:
        _print_json([_facts(problem) for problem in chosen])
        return
    print(f"{'problem':24}{'budget':>7}{'optimum':>12}  source")
    for problem in chosen:
        print(f"{problem.name:24}{problem.budget:7}{problem.optimum:12.6g}  {problem.source}")


def _facts(problem: "Problem") -> dict[str, Any]:
    keys = ("name", "source", "optimum", "budget", "target", "published")
    return {key: getattr(problem, key) for key in keys}


def _print_json(rows: list[dict[str, Any]]) -> None:
    # JSON has no infinity, which is the regret of an infeasible design.
    finite = [{k: None if v == math.inf else v for k, v in row.items()} for row in rows]
    print(json.dumps(finite, indent=2))


def _beside_paper(problem: "Problem", score: "Score", method: str) -> str:
    if not (paper := problem.published.get(method)):
        return ""
    error = score.mean_value_error
    shown = f"{100 * error / abs(problem.optimum):.2g}%" if problem.optimum else f"{error:.1e}"
    return (
        f"{score.mean_solver_runs:7.0f}{paper['runs']:7}{shown:>10}{paper['deviation_percent']:8g}%"
    )
