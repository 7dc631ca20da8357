"""Solver runs beside those of OpenTURNS' FORM inside an optimiser, on the same problems.

    pip install '.[form]'
    python benchmarks/openturns_form.py [PATTERN] [--seed 0]

The peer is SLSQP on the reliability index of each limit, from the middle of the ranges and from
the nominal optimum; only the better of the two is counted. One run serves all limits, no point is
run twice, each FORM starts at its last design point, slopes are forward differences, and an index's
gradient comes from the slopes at that point. Designs are judged by plain Monte Carlo on the solver.
"""

import argparse
import fnmatch

import numpy as np
import openturns as ot
from reliability_problems import PUBLISHED
from scipy.optimize import minimize
from scipy.special import ndtri

from hpcrobust import Optimizer

STEP = 1e-6
FORM_TOLERANCE, OUTER_TOLERANCE, ITERATIONS = 1e-3, 1e-4, 30
# FORM is first-order, so it keeps a limit if it fails less than twice as often as allowed.
MOST_FAILURES, SAME_COST = 2.0, 1.01
FEWEST_BUILDS, FAILURES = 10**6, 200
MARGINALS = {
    "normal": ot.Normal,
    "lognormal": lambda mean, sd: ot.LogNormalMuSigma(mean, sd).getDistribution(),
    "gumbel": lambda mean, sd: ot.GumbelMuSigma(mean, sd).getDistribution(),
    "weibull": lambda mean, sd: ot.WeibullMinMuSigma(mean, sd).getDistribution(),
}


class NestedForm:
    """``runs`` holds every run of the solver."""

    def __init__(self, problem):
        self.problem, self.runs, self._starts, self._indices = problem, {}, {}, {}
        self.low, self.high = np.transpose([v["range"] for v in problem.tables["design"].values()])

    def design(self, point):
        values = self.low + (self.high - self.low) * point
        return dict(zip(self.problem.tables["design"], values.tolist(), strict=True))

    def solve(self, nominal_first):
        """The design. With ``nominal_first`` it starts from the optimum without errors."""
        problem, point = self.problem, np.full(len(self.low), 0.5)
        if nominal_first:
            units = np.abs(self._at_means(point))
            point = self._minimise(point, {"fun": lambda x: self._at_means(x) / units})
        limits = {
            "fun": lambda x: [
                self._index(x, y)[0] + ndtri(problem.allowed) for y in problem.outputs
            ],
            "jac": lambda x: [self._index(x, y)[1] for y in problem.outputs],
        }
        return self.design(self._minimise(point, limits))

    def _minimise(self, start, limits):
        formula = self.problem.study().objective.formula
        unit = formula(self.design(np.full(len(start), 0.5)))
        return minimize(
            lambda point: formula(self.design(point)) / unit,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints={"type": "ineq", **limits},
            options={"ftol": OUTER_TOLERANCE, "maxiter": ITERATIONS},
        ).x

    def _at_means(self, point):
        uncertain = self.problem.tables.get("uncertain", {})
        values = self.design(point) | {name: table["mean"] for name, table in uncertain.items()}
        return np.array([self._run(values, output) for output in self.problem.outputs])

    def _run(self, values, output):
        if (key := tuple(values[name] for name in self.problem.variables)) not in self.runs:
            self.runs[key] = self.problem.solver(**values)
        return self.runs[key][output]

    def _slope(self, values, output, name):
        step = STEP * (abs(values[name]) or 1.0)
        moved = self._run(values | {name: values[name] + step}, output)
        return (moved - self._run(values, output)) / step

    def _joint(self, design):
        problem = self.problem
        moments = (problem.moments(name, design) for name in problem.random)
        copula = ot.NormalCopula(ot.CorrelationMatrix(problem.correlation))
        return ot.JointDistribution([MARGINALS[kind](*rest) for kind, *rest in moments], copula)

    def _index(self, point, output):
        """One limit's reliability index, and its gradient by the design."""
        if (key := (point.tobytes(), output)) not in self._indices:
            self._indices[key] = self._form(point, output)
        return self._indices[key]

    def _form(self, point, output):
        design, names = self.design(point), self.problem.random

        def named(built, design=design):
            return design | dict(zip(names, built, strict=True))

        model = ot.PythonFunction(
            len(names),
            1,
            lambda x: [self._run(named(x), output)],
            gradient=lambda x: [[self._slope(named(x), output, name)] for name in names],
        )
        joint = self._joint(design)
        to_built = joint.getInverseIsoProbabilisticTransformation()
        margin = ot.CompositeRandomVector(model, ot.RandomVector(joint))
        start = to_built(self._starts.get(output, [0.0] * len(names)))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(start)
        solver.setMaximumAbsoluteError(FORM_TOLERANCE)
        solver.setMaximumRelativeError(FORM_TOLERANCE)
        solver.setMaximumResidualError(FORM_TOLERANCE)
        solver.setMaximumConstraintError(FORM_TOLERANCE * (abs(model(joint.getMean())[0]) + 1))
        solver.setCheckStatus(False)
        form = ot.FORM(solver, ot.ThresholdEvent(margin, ot.Less(), 0.0))
        try:
            form.run()
            normals = form.getResult().getStandardSpaceDesignPoint()
            index = form.getResult().getGeneralisedReliabilityIndex()
            index = np.copysign(np.linalg.norm(normals), index)
        except (RuntimeError, TypeError):
            # FORM found no design point. The margin at the mean, over its slope, still leads back.
            normals, index = ot.Point(len(names)), None
        self._starts[output] = normals
        at = named(to_built(normals))
        slopes = {name: self._slope(at, output, name) for name in at}
        by_normal = np.array(to_built.gradient(normals)) @ [slopes[name] for name in names]
        steepness, gradient = np.linalg.norm(by_normal) + 1e-300, []
        for move in STEP * np.eye(len(point)):
            other = self.design(point + move)
            there = named(
                self._joint(other).getInverseIsoProbabilisticTransformation()(normals), other
            )
            gradient.append(sum(slopes[name] * (there[name] - at[name]) for name in at) / STEP)
        index = self._run(at, output) / steepness if index is None else index
        return index, np.array(gradient) / steepness


def score(problem, design, runs):
    """The runs, the cost, and the most that any limit fails, over what is allowed."""
    if problem.closed_form:
        worst = problem.closed_form(**design)
    else:
        builds = max(FEWEST_BUILDS, round(FAILURES / problem.allowed))
        worst = max(problem.failures(design, builds)[0])
    return runs, problem.cost_of(design), worst / problem.allowed


def best_form(problem):
    """Of its two starts, the one that keeps the limits, at the least cost, in the fewest runs."""
    scores = []
    for nominal_first in (False, True):
        peer = NestedForm(problem)
        design = peer.solve(nominal_first)
        scores.append(score(problem, design, len(peer.runs)))
    kept = [each for each in scores if each[2] < MOST_FAILURES] or [min(scores, key=lambda s: s[2])]
    return min(each for each in kept if each[1] <= SAME_COST * min(cost for _, cost, _ in kept))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="*")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    ot.Log.Show(ot.Log.NONE)
    print("| Problem | Allowed | Runs | Cost | Fails | FORM: runs | Cost | Fails |")
    print("|---" + "|---:" * 7 + "|")
    for problem in PUBLISHED:
        if fnmatch.fnmatch(problem.name, options.pattern):
            optimizer = Optimizer(problem.study(options.seed))
            problem.spend(optimizer, problem.budget)
            scores = (
                score(problem, optimizer.recommend().design, problem.budget),
                best_form(problem),
            )
            cells = " | ".join("{:,} | {:.5g} | {:.2f}".format(*each) for each in scores)
            print(f"| {problem.name} | {problem.allowed:.3g} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
