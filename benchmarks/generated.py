"""Seeded problems on which defaults are chosen. Named problems only report.

`generate(seed)` draws the kind of model, its dimension, smoothness, valleys and constraints, its
errors and their measure, and perhaps a mesh or a region in which the solver fails. Each valley is
planted, so the best robust value takes only a local search of the model itself from each.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from hpcrobust import Optimizer, Study

KINDS = ("bowl", "spectrum", "sizing", "deviation")
SIZES = (2, 3, 4, 5, 6, 8, 12)
# Designs lie between these, so that a power law spans a wide ratio.
LOW, HIGH = 0.2, 1.2


@dataclass
class Generated:
    """Its methods take builds x (m, variables) with their loads (m,), which lie around 1."""

    seed: int
    kind: str
    size: int
    valleys: int
    bending: float  # 0 for a quadratic or a pure power law
    limits: int
    errors: str  # "tolerances", "shift", "load" or "none"
    measure: str
    pitch: float  # of the mesh, or 0
    fails: bool
    is_folded: bool  # whether the solver itself takes the size of a deviation

    def __post_init__(self):
        rng, size = np.random.default_rng([self.seed, 1]), self.size
        self.centres = rng.uniform(LOW + 0.15, HIGH - 0.15, (self.valleys, size))
        turns = np.linalg.qr(rng.standard_normal((self.valleys, size, size)))[0]
        self.axes = turns * np.exp(rng.uniform(0, 1.6, (self.valleys, 1, size)))
        self.waves = rng.normal(0, 3 / np.sqrt(size), (size, size))
        self.normals = rng.normal(0, 1 / np.sqrt(size), (size, 4))
        self.weights = rng.uniform(0.3, 1, size)
        self.shares = rng.dirichlet(np.full(size, 0.3), size + 2).T + 0.01
        self.names = [f"x{i}" for i in range(size)]

    @property
    def keys(self):
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def budget(self):
        return 20 + 12 * self.size

    def tables(self, **run):
        """The study, as `Study.from_dict` takes it."""
        design = {name: {"range": [LOW, HIGH]} for name in self.names}
        uncertain = {}
        if self.errors == "tolerances":
            for name in self.names[:5]:
                design[name]["tolerance"] = 0.025
        if self.errors in ("shift", "load"):
            shifts = {name: (-1) ** i for i, name in enumerate(self.names)}
            uncertain["bias"] = {"range": [-0.02, 0.02], "shifts": shifts}
        if self.errors == "load":
            uncertain["load"] = {"range": [0.9, 1.1]}
        found = self.outputs(self.centres[:1], np.ones(1))
        outputs = {name: {"size": v.shape[1]} if v.ndim > 1 else {} for name, v in found.items()}
        cost = {"spectrum": "max(f)", "deviation": "abs(f) + 0.02"}.get(self.kind, "f")
        cost = "f + 0.02" if self.is_folded else cost
        goal = {"minimize": cost, "measure": self.measure}
        return {
            "design": design,
            **({"uncertain": uncertain} if uncertain else {}),
            "simulator": {"outputs": outputs},
            "objective": goal | ({"constraints": ["g <= 1"]} if "g" in found else {}),
            "run": {"budget": self.budget, **run},
        }

    def simulate(self, inputs):
        """What the solver returns for a trial's inputs, or None where it fails."""
        x = np.array([[inputs[name] for name in self.names]])
        if self.fails and (x - self.centres[0])[0] @ self.normals[:, 3] > 0.25:
            return None
        if self.pitch:
            x[:, :2] = self.pitch * np.rint(x[:, :2] / self.pitch)
        found = self.outputs(x, np.array([inputs.get("load", 1.0)]))
        if self.is_folded:
            found["f"] = np.abs(found["f"])
        return {name: value[0].tolist() for name, value in found.items()}

    def outputs(self, x, load):
        found = getattr(self, f"_{self.kind}")(x, load)
        if self.limits and self.kind != "sizing":
            # Each limit passes close to the best valley's centre, so some of them bind.
            moved = x - self.centres[0]
            curved = 0.3 * np.square(moved).mean(1, keepdims=True)
            found["g"] = (0.98 + np.sin(moved @ self.normals[:, : self.limits]) + curved).squeeze(
                1 if self.limits == 1 else ()
            )
        return found

    def _bent(self, x):
        """Each valley's own coordinates, (valleys, m, variables)."""
        moved = x - self.centres[:, None]
        return (moved + self.bending / 3 * (1 - np.cos(moved @ self.waves))) @ self.axes

    def _bowl(self, x, load):
        depths = np.square(self._bent(x) + 0.5 * (load[:, None] - 1)).sum(2)
        floors = 0.1 + 0.08 * np.arange(self.valleys)[:, None]
        if self.bending:
            depths = 2 * np.log1p(depths / 2)
        return {"f": -np.log(np.exp(-8 * (floors + depths)).sum(0)) / 8 + 0.1}

    def _spectrum(self, x, load):
        """Echoes from a stack of layers, less those of the planted design."""

        def echo(x, load):
            phases = np.cumsum(x, 1)[..., None] * np.linspace(0.8, 1.25, 12) * load[:, None, None]
            return (self.weights[:, None] * np.exp(1j * (1.5 + self.valleys) * phases)).sum(1)

        wanted = echo(self.centres[:1], np.ones(1))
        return {"f": 0.01 + np.abs(echo(x, load**0.05) - wanted) ** 2 / self.size}

    def _sizing(self, x, load):
        """The lightest sections that share their loads."""
        stiffness = x ** (1 + self.bending) @ self.shares
        allowed = self.centres[0] ** (1 + self.bending) @ self.shares
        return {"f": x @ self.weights, "g": load[:, None] * allowed / stiffness}

    def _deviation(self, x, load):
        """A phase that must hit its mark, and is least sensitive near a valley."""
        steepness = 1 + np.square(self._bent(x)).sum(2).min(0) / 2
        return {"f": np.sin(2 * steepness * ((x - self.centres[0]) @ self.normals[:, 2]) * load)}

    @cached_property
    def _scenarios(self):
        sources = {"tolerances": min(self.size, 5), "shift": 1, "load": 2, "none": 0}[self.errors]
        if not sources:
            return np.zeros((1, 0))
        inside = 2 * qmc.Sobol(sources, rng=0).random_base2(5 if sources < 3 else 7) - 1
        if self.measure == "expected":
            return np.vstack([inside, -inside])
        return np.vstack([list(product((-1, 1), repeat=sources)), inside[:32]])

    def _terms(self, designs, apart=False):
        """The terms whose maxima are the cost and the violation, each (designs, terms). With
        ``apart`` the costs stay (designs, scenarios, elements)."""
        u = np.tile(self._scenarios, (len(designs), 1))
        x = designs.repeat(len(self._scenarios), 0)
        if self.errors == "tolerances":
            x[:, : u.shape[1]] += 0.025 * u
        elif u.size:
            x += 0.02 * u[:, :1] * (-1) ** np.arange(self.size)
        found = self.outputs(x, 1 + 0.1 * u[:, 1] if self.errors == "load" else np.ones(len(x)))
        costs = found["f"].reshape(len(designs), len(self._scenarios), -1)
        if self.kind == "deviation":
            costs = np.concatenate([costs, -costs], axis=2) + 0.02
        if apart:
            return costs, None
        if self.measure == "expected":
            costs = costs.max(2).mean(1)
        violations = found.get("g", np.zeros(len(x))) - 1
        return costs.reshape(len(designs), -1), violations.reshape(len(designs), -1)

    def truth(self, design):
        """A design's robust cost, and its largest violation."""
        costs, violations = self._terms(np.array([[design[name] for name in self.names]]))
        return float(costs.max()), float(violations.max())

    @cached_property
    def best(self):
        found = [self._descend(centre) for centre in self.centres]
        return min(cost + 1e3 * max(violation - 1e-6, 0) for cost, violation in found)

    def gap(self, design):
        """How far a design lies above the best, as a share of it. Violations count tenfold."""
        cost, violation = self.truth(design)
        return max(cost / self.best - 1, 0) + 10 * max(violation - 1e-3, 0)

    def _descend(self, start):
        def slack(points):
            costs, violations = self._terms(points[:, :-1])
            return np.hstack([points[:, -1:] - costs, -violations])

        point, kept = np.append(start, self._terms(start[None])[0].max()), []
        steps = np.vstack([np.zeros(len(point)), 1e-7 * np.eye(len(point))])
        for _ in range(8):
            # Only the terms that have come near to binding are kept.
            kept = np.union1d(kept, np.argsort(slack(point[None])[0])[:60]).astype(int)
            rules = {
                "type": "ineq",
                "fun": lambda p, kept=kept: slack(p[None])[0, kept],
                "jac": lambda p, kept=kept: (lambda s: (s[1:] - s[0]).T / 1e-7)(
                    slack(p + steps)[:, kept]
                ),
            }
            bounds = [(LOW, HIGH)] * self.size + [(0, None)]
            goal = lambda p: (p[-1], np.eye(len(p))[-1])  # noqa: E731
            point = minimize(goal, point, jac=True, bounds=bounds, constraints=rules, tol=1e-9).x
            if slack(point[None]).min() > -1e-7:
                break
        return self.truth(dict(zip(self.names, point, strict=False)))


def generate(seed):
    """Kinds and sizes take turns, so that any 28 seeds in a row hold each pair of them once."""
    rng, kind = np.random.default_rng([seed, 0]), KINDS[seed % len(KINDS)]
    errors = rng.choice(["tolerances", "shift", "load", "none"], p=[0.4, 0.25, 0.25, 0.1])
    is_mean = errors != "none" and rng.random() < 0.2
    return Generated(
        seed=seed,
        kind=kind,
        size=SIZES[seed % len(SIZES)],
        valleys=1 if kind == "sizing" else int(rng.choice([1, 2, 4])),
        bending=float(rng.choice([0, 0.5, 1], p=[0.2, 0.4, 0.4])),
        limits=int(rng.choice([0, 0, 1, 2])),
        errors=str(errors),
        measure="expected" if is_mean else "worst-case",
        pitch=0.01 if rng.random() < 0.15 else 0.0,
        fails=bool(rng.random() < 0.15),
        is_folded=kind == "deviation" and seed % 12 == 11,
    )


def in_rounds(tables, simulate, workers, options=None):
    """After each round of runs that start and end together: the optimizer that has been told."""
    optimizer = Optimizer(Study.from_dict(tables), options)
    while trials := optimizer.ask(workers):
        for trial in trials:
            optimizer.tell(trial, simulate(trial.inputs))
        yield optimizer
