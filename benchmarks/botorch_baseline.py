"""BoTorch on hpcrobust's test problems, set up as in its two risk-averse tutorials.

The model is SingleTaskGP with its default priors and fitted noise, refitted for each proposal.
The acquisition is qLogNEI with a baseline of the best four designs. An expected value is
InputPerturbation with Expectation; a worst case is AppendFeatures with WorstCase.
Needs the optional dependency: pip install 'hpcrobust[compare]'.
"""

import warnings

import numpy as np
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.risk_measures import Expectation, WorstCase
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures, InputPerturbation
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.optimize import minimize
from scipy.stats import qmc

from hpcrobust import Trial

SCENARIOS = 16
POSTERIOR_SAMPLES = 128
RESTARTS = 10
RAW_SAMPLES = 128
# Each baseline design adds SCENARIOS points to every joint posterior. With all of them a noisy
# problem takes over ten seconds a proposal, so BoTorch is given the best few.
BASELINE = 4
# The final design is chosen once, so it can afford a much finer average than the acquisition.
FINAL_SCENARIOS = 512

torch.set_num_threads(1)
torch.set_default_dtype(torch.float64)
warnings.filterwarnings("ignore", module="botorch|gpytorch|linear_operator")


class BoTorchOptimizer:
    """Ask and tell, one trial at a time, on inputs scaled to the unit cube."""

    def __init__(self, study):
        torch.manual_seed(study.run.seed)
        self.study = study
        variables = {**study.design, **study.uncertain}
        self.names = list(variables)
        self.low, high = np.array([variable.range for variable in variables.values()]).T
        self.span = high - self.low
        self.rng = np.random.default_rng(study.run.seed)
        start = qmc.LatinHypercube(len(variables), optimization="random-cd", rng=self.rng)
        self.start = start.random(2 * len(variables) + 2)
        self.points, self.gains = [], []

    def tell(self, trial, outputs):
        objective = self.study.objective
        self.points.append(([trial.inputs[name] for name in self.names] - self.low) / self.span)
        self.gains.append([-objective.sign * objective.formula(outputs)])

    def ask(self):
        count = len(self.points)
        point = self.start[count] if count < len(self.start) else self._propose()
        return [Trial(count, "simulator", self._named(point))]

    def best_design(self):
        """The design with the best expected value under the posterior mean."""
        model = self._fit(None)
        perturb = self._errors(FINAL_SCENARIOS)

        def loss(design):
            design = torch.as_tensor(design)[None]
            with torch.no_grad():
                built = design + perturb(design)[0]
                return -model.posterior(built[:, None]).mean.mean().item()

        dimension = len(self.names)
        starts = [*qmc.Sobol(dimension, rng=self.rng).random(256), *self.points]
        ends = [
            minimize(loss, start, bounds=[(0, 1)] * dimension)
            for start in sorted(starts, key=loss)[:4]
        ]
        return self._named(min(ends, key=lambda end: end.fun).x)

    def _propose(self):
        designs, uncertain = len(self.study.design), len(self.study.uncertain)
        if uncertain:
            scenarios = qmc.Sobol(uncertain, rng=self.rng).random(SCENARIOS)
            transform, risk = AppendFeatures(torch.tensor(scenarios)), WorstCase(SCENARIOS)
        else:
            transform, risk = InputPerturbation(self._errors(SCENARIOS)), Expectation(SCENARIOS)
        model, baseline = self._fit(transform), torch.tensor(np.array(self.points))[:, :designs]
        with torch.no_grad():
            means = risk(model.posterior(baseline[:, None]).mean).ravel()
        acquisition = qLogNoisyExpectedImprovement(
            model,
            X_baseline=baseline[means.argsort(descending=True)[:BASELINE]],
            sampler=SobolQMCNormalSampler(torch.Size([POSTERIOR_SAMPLES])),
            objective=risk,
            prune_baseline=True,
        )
        bounds = torch.stack([torch.zeros(designs), torch.ones(designs)])
        design, _ = optimize_acqf(
            acquisition, bounds, q=1, num_restarts=RESTARTS, raw_samples=RAW_SAMPLES
        )
        return np.concatenate([design[0].numpy(), self.rng.random(uncertain)])

    def _fit(self, transform):
        points, gains = torch.tensor(np.array(self.points)), torch.tensor(self.gains)
        model = SingleTaskGP(points, gains, input_transform=transform)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model

    def _errors(self, count):
        """A function from designs to ``count`` draws of each one's error."""
        variables = list(self.study.design.values())
        shares = torch.tensor(qmc.Sobol(len(variables), rng=self.rng).random(count))
        sizes = torch.tensor([variable.error.amount for variable in variables] / self.span)

        def errors(designs):
            designs = designs[..., None, :]
            if variables[0].sd:
                return torch.zeros_like(designs) + sizes * torch.special.ndtri(shares)
            low, high = designs - sizes, designs + sizes
            if self.study.objective.edges == "truncate":
                low, high = low.clamp(min=0), high.clamp(max=1)
            return low + (high - low) * shares - designs

        return errors

    def _named(self, point):
        values = np.clip(self.low + self.span * point, self.low, self.low + self.span)
        return dict(zip(self.names, values.tolist(), strict=True))
