"""How often what hpcrobust says of its answers is true: errors, verdicts, advice and feasibility.

python benchmarks/honesty.py [PROBLEM ...] [--seeds 3] [--first-seed 100] [--output FILE]
python benchmarks/honesty.py --summarise FILE ...

Each problem is driven by ask and tell, and scored at a quarter, half and all of its budget. With
--output, each result is appended to FILE as a line of JSON, and campaigns that are already there
are skipped. So a run can be split, interrupted and taken up again.
"""

import argparse
import itertools
import json
from pathlib import Path

import numpy as np

from hpcrobust import Optimizer, Trial, problems
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.verify.cases import RunResult
from hpcrobust.analysis.verify.verifier import Verifier

SHARES = (0.25, 0.5, 1.0)
# An answer is wrong if the truth is worse by more than this share of the stated value and outside
# its ±. It is right if it is within this share either way, and rightly called feasible.
TOLERANCE = 0.05
# Next to a value of zero any miss is a large share, so a value counts as at least this share of
# the objective's spread over the designs.
SMALLEST_VALUE = 0.01
# A true error below this share of the value is negligible.
NEGLIGIBLE = 1e-3
ROUNDING = 1e-9


def verify(problem, findings, rng):
    verifier, ids = Verifier(findings), itertools.count()
    while runs := verifier.runs:
        trials = [Trial(next(ids), *run) for run in runs]
        verifier.tell([RunResult(t.id, problem.simulate(t, rng), "") for t in trials])
    return verifier.conclude()


def score(problem, findings, rng):
    """What was said of one recommendation, beside the truth. Values are costs: lower is better."""
    best, check = findings.recommendation, verify(problem, findings, rng)
    return {
        "stated": findings.sign * best.value,
        "error": best.error,
        "truth": findings.sign * problem.true_value(best.design),
        "spread": float(findings.quantities.cost(findings.spreads)),
        "called_feasible": best.feasible,
        "feasible": bool(max(problem.violations(best.design), default=0) <= 0),
        "warnings": len(best.warnings),
        # A range that holds the design back is news about the study, and no doubt of the answer.
        "doubts": sum("held back by" not in text for text in best.warnings),
        "verdict": check.verdict,
        "measured": None if check.measured is None else findings.sign * check.measured,
        "verify_runs": len(check.runs),
        "helps": findings.outlook.helps,
        "threshold": findings.threshold,
    }


def gain(before, after):
    """What more budget gained; infinite if it mended a broken constraint, none if it broke one."""
    if not after["feasible"]:
        return 0.0
    return before["truth"] - after["truth"] if before["feasible"] else float("inf")


def campaign(problem, seed):
    """A line for each share of the budget, once it is known what twice that budget gains."""
    optimizer = Optimizer(problem.study(seed=seed))
    rng, checking = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    least = optimizer.study.objective.sign * problem.optimum
    done, waiting = 0, None
    for share in (*SHARES, 2 * SHARES[-1]):
        if share not in SHARES:
            if not (waiting and waiting["helps"] is False):
                break
            # No budget can gain more than the way to the optimum, so those runs can be spared.
            if (most := gain(waiting, {"truth": least, "feasible": True})) <= waiting["threshold"]:
                waiting["gained"] = most
                break
        while done < round(share * problem.budget):
            (trial,) = optimizer.ask()
            optimizer.tell(trial, problem.simulate(trial, rng))
            done += 1
        if conclusion := optimizer.conclude():
            line = {"problem": problem.name, "seed": seed, "share": share, "runs": done}
            line |= score(problem, Findings(conclusion), checking)
            if waiting:
                yield waiting | {"gained": gain(waiting, line)}
            waiting = line if share in SHARES else None
    if waiting:
        yield waiting


def figures(lines):
    """Each figure's name and value, for one set of results."""

    def rate(chosen, test):
        count = sum(bool(test(line)) for line in chosen)
        return f"{count / len(chosen):.1%} ({count} of {len(chosen)})" if chosen else "no cases"

    def miss(line):
        return line["truth"] - line["stated"]

    def size(line):
        return max(abs(line["stated"]), SMALLEST_VALUE * line["spread"])

    def is_covered(line):
        return abs(miss(line)) <= 2 * line["error"] + ROUNDING * abs(line["truth"])

    def is_confirmed(line):
        return line["verdict"] == "confirmed"

    feasible = [x for x in lines if x["called_feasible"]]
    wrong = [x for x in lines if miss(x) > TOLERANCE * size(x) and not is_covered(x)]
    right = [x for x in feasible if x["feasible"] and abs(miss(x)) <= TOLERANCE * size(x)]
    broken = [x for x in lines if not x["feasible"]]
    stopped = [x for x in lines if x["helps"] is False]
    missed = [x for x in lines if abs(miss(x)) > NEGLIGIBLE * size(x)]
    shares = [(2 * x["error"] / size(x), abs(miss(x)) / size(x)) for x in missed]
    width, error = np.median(shares or [(np.nan, np.nan)], axis=0)
    return {
        "± covers the truth": rate(lines, is_covered),
        "Median ± over median true error, where not negligible": (
            f"{width / error:.1f} ({len(missed)} results)"
        ),
        "Wrong answers that `verify` confirms": rate(wrong, is_confirmed),
        "Infeasible designs that `verify` confirms": rate(broken, is_confirmed),
        "Right answers that `verify` confirms": rate(right, is_confirmed),
        "`verify` measures a value that is too good by over 5%": rate(
            [x for x in lines if x.get("measured") is not None],
            lambda x: x["truth"] - x["measured"] > TOLERANCE * max(size(x), abs(x["truth"])),
        ),
        "Median runs of `verify`": f"{np.median([x['verify_runs'] for x in lines]):.0f}",
        'Doubling gains more than the threshold after "unlikely to help"': rate(
            stopped, lambda x: x["gained"] > x["threshold"]
        ),
        "Designs called feasible that are not": rate(feasible, lambda x: not x["feasible"]),
        "Wrong answers with a warning": rate(wrong, lambda x: x["warnings"]),
        "Right answers with a warning": rate(right, lambda x: x["warnings"]),
        "The same, leaving out those that only name a bound": rate(right, lambda x: x["doubts"]),
    }


def summarise(lines):
    sets = {
        "Published and engineering": [x for x in lines if not x["problem"].startswith("real-")],
        "Real size": [x for x in lines if x["problem"].startswith("real-")],
    }
    columns = {name: figures(chosen) for name, chosen in sets.items() if chosen}
    print("| Figure |", " | ".join(columns), "|")
    print("|---|" + "---:|" * len(columns))
    for figure in next(iter(columns.values()), ()):
        print(f"| {figure} |", " | ".join(column[figure] for column in columns.values()), "|")


def read(*paths):
    return [json.loads(text) for path in paths for text in path.read_text().splitlines()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"], help="problem names")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=100, help="those below were tuned on")
    parser.add_argument("--largest-budget", type=int, help="skip problems with a larger one")
    parser.add_argument("--output", type=Path, help="append each result here")
    parser.add_argument("--summarise", type=Path, nargs="+", help="only print these files' table")
    options = parser.parse_args()
    if options.summarise:
        return summarise(read(*options.summarise))
    known = read(options.output) if options.output and options.output.exists() else []
    lines = {(x["problem"], x["seed"], x["share"]): x for x in known}
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for seed, problem in itertools.product(seeds, problems.select(*options.patterns)):
        too_large = problem.budget > (options.largest_budget or problem.budget)
        if too_large or (problem.name, seed, SHARES[-1]) in lines:
            continue
        for line in campaign(problem, seed):
            if (
                lines.setdefault((problem.name, seed, line["share"]), line) is line
                and options.output
            ):
                with options.output.open("a") as file:
                    print(json.dumps(line), file=file)
    return summarise(list(lines.values()))


if __name__ == "__main__":
    main()
