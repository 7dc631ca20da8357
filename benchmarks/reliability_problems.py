"""Problems of least cost under failure probabilities, and their true probabilities.

The truth comes from scipy's distributions and shares no code with the optimizer.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from hpcrobust import Optimizer, Study

BLOCK = 2**16


@dataclass
class ReliabilityProblem:
    """Every output of ``solver`` must stay at or above 0. It takes numbers or arrays."""

    name: str
    budget: int
    tables: dict
    solver: Callable
    cost: str
    allowed: float = 0.01  # the share of parts that may fail
    closed_form: Callable | None = None  # that share, from the design

    @property
    def variables(self):
        return self.tables["design"] | self.tables.get("uncertain", {})

    @property
    def random(self):
        return [name for name, table in self.variables.items() if "sd" in table]

    @property
    def outputs(self):
        return list(self.solver(**dict.fromkeys(self.variables, 1.0)))

    @property
    def correlation(self):
        matrix = np.eye(len(self.random))
        for first, others in self.tables.get("correlation", {}).items():
            for second, value in others.items():
                i, j = self.random.index(first), self.random.index(second)
                matrix[i, j] = matrix[j, i] = value
        return matrix

    def moments(self, name, design):
        """A random variable's distribution, mean and sd."""
        table = self.variables[name]
        mean, sd = table.get("mean", design.get(name)), table["sd"]
        sd = float(sd[:-1]) / 100 * mean if isinstance(sd, str) else sd
        return table.get("distribution", "normal"), mean, sd

    def built(self, design, normals):
        """Every variable, from independent standard normals with a row for each random one."""
        rows = zip(self.random, np.linalg.cholesky(self.correlation) @ normals, strict=True)
        return design | {name: from_normal(*self.moments(name, design), z) for name, z in rows}

    def cost_of(self, design):
        return float(self.study().objective.formula(design))

    def study(self, seed=0, jointly=False):
        limits = [f"{output} >= 0" for output in self.outputs]
        rules = [
            {"require": require, "probability": 1 - self.allowed}
            for require in ([limits] if jointly else limits)
        ]
        objective = {"minimize": self.cost, "measure": "expected", "constraints": rules}
        tables = {"simulator": {"outputs": self.outputs}, "objective": objective}
        return Study.from_dict(self.tables | tables | {"run": {"seed": seed}})

    def spend(self, optimizer: Optimizer, runs):
        """Make so many runs, and return the processor time of each proposal."""
        times = []
        for _ in range(runs):
            start = time.process_time()
            (trial,) = optimizer.ask()
            times.append(time.process_time() - start)
            optimizer.tell(trial, self.solver(**trial.inputs))
        return times

    def failures(self, design, builds):
        """By plain Monte Carlo: the share that breaks each limit, and the share that breaks any."""
        rng, counts, blocks = np.random.default_rng(0), 0, -(-builds // BLOCK)
        for _ in range(blocks):
            normals = rng.standard_normal((len(self.random), BLOCK))
            broken = np.array([*self.solver(**self.built(design, normals)).values()]) < 0
            counts += np.append(broken.sum(1), broken.any(0).sum())
        *each, overall = counts / (blocks * BLOCK)
        return each, overall


def distribution(kind, mean, sd):
    """scipy's distribution with this mean and standard deviation."""
    squared = 1 + (sd / mean) ** 2 if kind in ("lognormal", "weibull") else None
    if kind == "lognormal":
        return stats.lognorm(np.sqrt(np.log(squared)), scale=mean / np.sqrt(squared))
    if kind == "gumbel":
        scale = sd * np.sqrt(6) / np.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    if kind == "weibull":
        shape = optimize.brentq(
            lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - squared, 0.5, 500
        )
        return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))
    return stats.norm(mean, sd)


def from_normal(kind, mean, sd, z):
    if kind == "normal":
        return mean + sd * z
    if kind == "lognormal":
        spread = np.log1p((sd / mean) ** 2)
        return mean * np.exp(np.sqrt(spread) * z - spread / 2)
    return distribution(kind, mean, sd).ppf(special.ndtr(z))


def spread(kind, mean, sd):
    return {"distribution": kind, "mean": mean, "sd": sd}


def youn_choi(a, b):
    return {
        "g1": a**2 * b / 20 - 1,
        "g2": (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        "g3": 80 / (a**2 + 8 * b + 5) - 1,
    }


def lee_jung(a, b):
    return {"g1": -a * np.sin(4 * a) - 1.1 * b * np.sin(2 * b), "g2": a + b - 3}


COLUMN_LOAD = 1.4622e6
COLUMN = {
    "k": spread("lognormal", 0.6, 0.06),
    "modulus": spread("lognormal", 1e4, 500),
    "length": spread("lognormal", 3e3, 30),
}


def column(side, k, modulus, length):
    """Euler buckling of a square column."""
    return {"spare": k * np.pi**2 * modulus * side**4 / (12 * length**2) - COLUMN_LOAD}


def column_failures(side):
    """The buckling load is a product of lognormals, and so lognormal itself."""
    each = {name: distribution(*table.values()) for name, table in COLUMN.items()}
    median = column(side, **{name: d.median() for name, d in each.items()})["spare"] + COLUMN_LOAD
    log_sd = np.linalg.norm(np.multiply([d.args[0] for d in each.values()], [1, 1, 2]))
    return special.ndtr(np.log(COLUMN_LOAD / median) / log_sd)


def short_column(b, h, axial, moment, strength):
    """Yielding under an axial force and a moment."""
    return {"g": 1 - 4 * moment / (b * h**2 * strength) - (axial / (b * h * strength)) ** 2}


def bracket(strut, beam, t, load, modulus, strength, density, length):
    """A beam that bends and a strut that buckles, in cm, kN, GPa, MPa, kg/m³ and m."""
    weight = 9.81e-7 * density * beam * t * length
    bending = 6e3 * length * (load / 3 + weight / 18) / (beam * t**2)
    buckling = 1e-2 * np.pi**2 * modulus * t * strut**3 * 27 / (12 * 16 * length**2)
    return {"bending": strength - bending, "buckling": buckling - 3 * load - 1.5 * weight}


def plane(high_a, high_b, low, sd):
    return {
        "design": {"a": {"range": [low, high_a], "sd": sd}, "b": {"range": [low, high_b], "sd": sd}}
    }


# The usual test problems of reliability-based design, by the names that the field gives them.
PUBLISHED = [
    ReliabilityProblem("youn-choi", 24, plane(10, 10, 1, 0.3), youn_choi, "a + b", 1.35e-3),
    ReliabilityProblem("youn-choi-1e-6", 30, plane(10, 10, 1, 0.3), youn_choi, "a + b", 1e-6),
    ReliabilityProblem(
        "lee-jung", 45, plane(3.7, 4, 0, 0.1), lee_jung, "(a - 3.7)**2 + (b - 4)**2", 0.02275
    ),
    ReliabilityProblem(
        "column",
        24,
        {"design": {"side": {"range": [150, 350]}}, "uncertain": COLUMN},
        column,
        "side**2",
        1e-4,
        column_failures,
    ),
    ReliabilityProblem(
        "short-column",
        45,
        {
            "design": {"b": {"range": [5, 15]}, "h": {"range": [15, 25]}},
            "uncertain": {
                "axial": spread("normal", 500, 100),
                "moment": spread("normal", 2000, 400),
                "strength": spread("lognormal", 5, 0.5),
            },
            "correlation": {"axial": {"moment": 0.5}},
        },
        short_column,
        "b * h",
        6.21e-3,
    ),
    ReliabilityProblem(
        "bracket",
        90,
        {
            "design": {name: {"range": [5, 30], "sd": "5%"} for name in ("strut", "beam", "t")},
            "uncertain": {
                "load": spread("gumbel", 100, 15),
                "modulus": spread("gumbel", 200, 16),
                "strength": spread("lognormal", 225, 18),
                "density": spread("weibull", 7860, 786),
                "length": spread("normal", 5, 0.25),
            },
        },
        bracket,
        "3.93 * t * (0.7698 * strut + beam)",
        0.02275,
    ),
]
