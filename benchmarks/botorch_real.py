"""BoTorch on the real-size problems, with the same budgets, beside the time of auto's proposals.

    python benchmarks/botorch_real.py [PATTERN ...] [--seeds 1]

It is set up as in botorch_baseline.py: SingleTaskGP, InputPerturbation and WorstCase under qLogNEI.
One model for each element of a spectrum is too slow, so it models the logarithm of the cost and
each constraint's largest violation, which enters as a penalty. A cost that is the size of one
deviation is modelled with its sign. Each run is in the scenario with the worst confidence bound,
and the answer is the proposed design with the best bound.
"""

import argparse
import time

import numpy as np
import torch
from botorch.acquisition import FixedFeatureAcquisitionFunction, qLogNoisyExpectedImprovement
from botorch.acquisition.risk_measures import WorstCase
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import InputPerturbation
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch_baseline import BASELINE, POSTERIOR_SAMPLES, RAW_SAMPLES, RESTARTS, SCENARIOS
from gpytorch.mlls import ExactMarginalLogLikelihood
from real_baselines import builds, gap
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from hpcrobust import Optimizer, Trial, problems
from hpcrobust.study.formula import parse_formula

# On a violation, in standard deviations of its runs.
PENALTY = 10.0
STANDARD_ERRORS = 2.0
FINAL_SCENARIOS = 128
# With no limit, L-BFGS-B spends minutes on the kinks of a worst case.
ITERATIONS = 50


class RobustBoTorch:
    """Points are the solver's inputs, scaled by their ranges: the design, then the others."""

    def __init__(self, problem, seed):
        torch.manual_seed(seed)
        self.problem, self.study, self.rng = problem, problem.study(), np.random.default_rng(seed)
        others = {name: v for name, v in self.study.uncertain.items() if not v.shifts}
        variables, self.size = self.study.design | others, len(self.study.design)
        self.names, self.others = list(variables), len(others)
        self.low, self.high = np.array([variable.range for variable in variables.values()]).T
        objective = self.study.objective
        self.is_signed = objective.formula.text.startswith("abs(")
        self.cost = (
            parse_formula(objective.formula.text[3:]) if self.is_signed else objective.formula
        )
        self.scenarios = self._scenarios(SCENARIOS)
        self.designs, self.points, self.values = [], [], []

    def run(self):
        start = qmc.LatinHypercube(self.size, optimization="random-cd", rng=self.rng)
        for design in [np.full(self.size, 0.5), *start.random(2 * len(self.names) + 1)]:
            self._simulate(design, self.rng.choice(self.scenarios))
        while len(self.points) < self.problem.budget:
            self._simulate(*self._propose())
        model = self._fit(self._scenarios(FINAL_SCENARIOS))
        best = self._bounds(model, np.array(self.designs), STANDARD_ERRORS).max(1).argmin()
        return dict(zip(self.study.design, self._unscaled(self.designs[best]), strict=True))

    def _scenarios(self, count):
        """Corners, and in few sources of error some points inside as well."""
        sources = self.problem.exact.dimension
        corners = builds(sources, count)
        inside = self.rng.uniform(-1, 1, (max(count - len(corners), 0), sources))
        return np.concatenate([corners, inside])

    def _unscaled(self, point):
        return (self.low + (self.high - self.low) * np.resize(point, len(self.low)))[: len(point)]

    def _built(self, design, scenarios):
        named = dict(zip(self.study.design, self._unscaled(design), strict=True))
        built = self.problem.exact.as_built(named, scenarios)
        values = np.stack([np.broadcast_to(built[n], len(scenarios)) for n in self.names], axis=1)
        return (values - self.low) / (self.high - self.low)

    def _simulate(self, design, scenario):
        point = self._built(design, scenario[None])[0]
        inputs = dict(zip(self.names, self._unscaled(point), strict=True))
        known = inputs | self.problem.simulate(Trial(0, "simulator", inputs))
        cost = float(self.cost(known))
        violations = [np.max(c.violation(known)) for c in self.study.objective.constraints]
        self.designs.append(design)
        self.points.append(point)
        self.values.append([cost if self.is_signed else np.log(cost), *violations])

    def _fit(self, scenarios):
        # A build is affine in the design, so a few designs give its slopes.
        origin = self._built(np.zeros(self.size), scenarios)
        slopes = np.array([self._built(unit, scenarios) - origin for unit in np.eye(self.size)])
        origin, slopes = torch.tensor(origin), torch.tensor(slopes)

        def errors(points):
            built = origin + torch.tensordot(points[..., : self.size], slopes, 1)
            return built - points[..., None, :]

        points, values = torch.tensor(np.array(self.points)), torch.tensor(self.values)
        model = SingleTaskGP(points, values, input_transform=InputPerturbation(errors))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model

    def _merit(self, values):
        spreads = torch.tensor(self.values).std(0)
        cost = values[..., 0].abs() if self.is_signed else values[..., 0]
        return cost / spreads[0] + PENALTY * (values[..., 1:] / spreads[1:]).clamp(min=0).sum(-1)

    def _padded(self, designs):
        return torch.tensor(np.pad(designs, [(0, 0), (0, self.others)]))

    def _bounds(self, model, designs, errors):
        """The merit (designs, scenarios), with each output worse by so many standard errors."""
        rows = []
        with torch.no_grad():
            for batch in self._padded(designs).split(16):
                posterior = model.posterior(batch[:, None])
                mean = posterior.mean.clone()
                if self.is_signed:
                    mean[..., 0] = mean[..., 0].abs()
                rows.append(self._merit(mean + errors * posterior.variance.sqrt()))
        return torch.cat(rows).numpy()

    def _propose(self):
        model, designs = self._fit(self.scenarios), np.array(self.designs)
        best = self._bounds(model, designs, 0.0).max(1).argsort()[:BASELINE]
        acquisition = qLogNoisyExpectedImprovement(
            model,
            X_baseline=self._padded(designs[best]),
            sampler=SobolQMCNormalSampler(torch.Size([POSTERIOR_SAMPLES])),
            objective=WorstCase(len(self.scenarios), lambda values: -self._merit(values)),
            prune_baseline=True,
        )
        if self.others:
            unused = list(range(self.size, len(self.names)))
            acquisition = FixedFeatureAcquisitionFunction(
                acquisition, len(self.names), unused, [0.0] * self.others
            )
        bounds = torch.stack([torch.zeros(self.size), torch.ones(self.size)])
        found, _ = optimize_acqf(
            acquisition,
            bounds,
            q=1,
            num_restarts=RESTARTS,
            raw_samples=RAW_SAMPLES,
            options={"maxiter": ITERATIONS},
            retry_on_optimization_warning=False,
        )
        design = found[0].numpy()
        return design, self.scenarios[self._bounds(model, design[None], STANDARD_ERRORS).argmax()]


def auto(problem, seed):
    optimizer = Optimizer(problem.study(seed=seed))
    for _ in range(problem.budget):
        (trial,) = optimizer.ask()
        optimizer.tell(trial, problem.simulate(trial))
    return optimizer.recommend().design


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "patterns", nargs="*", default=["real-staircase", "real-ladder", "real-coating"]
    )
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    print("| Problem | Seed | auto | BoTorch | auto (ms) | BoTorch (ms) | Ratio |")
    print("|---|" + "---:|" * 6)
    for problem in problems.select(*options.patterns):
        for seed in range(options.seeds):
            gaps, times = [], []
            for solve in (auto, lambda problem, seed: RobustBoTorch(problem, seed).run()):
                began = time.process_time()
                design = solve(problem, seed)
                times.append(1000 * (time.process_time() - began) / problem.budget)
                gaps.append(gap(problem, design))
            cells = [f"{each:.1%}" if np.isfinite(each) else "infeasible" for each in gaps]
            cells += [f"{each:.0f}" for each in (*times, times[1] / times[0])]
            print(f"| {problem.name} | {seed} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
