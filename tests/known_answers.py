"""Studies of every kind with cheap solvers, and campaigns of them made without any worker."""

import itertools
import math
from dataclasses import replace

import numpy as np

from hpcrobust import Optimizer, Study, Trial
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.verify.cases import RunResult
from hpcrobust.analysis.verify.verifier import Verifier
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import Row

START = 1.7e9


def tilted(v):
    """The nominal optimum is x = 0.5. With |u| <= 1 it is x = 0.3, where the worst case is 0.16."""
    return {"f": (v["x"] - 0.5) ** 2 + 0.4 * v["x"] * v["u"], "g": v["x"] + 0.1 * v["u"]}


def bowl(v):
    return {"f": sum((value - 0.4) ** 2 for value in v.values()), "g": sum(v.values())}


def noisy(v):
    noise = np.random.default_rng(int(1e9 * abs(v["x"] + v["u"]))).normal(0, 0.01)
    return tilted(v) | {"f": tilted(v)["f"] + noise}


def stepped(v):
    assert isinstance(v["n"], int)
    return {"f": math.log10(v["r"] / 300) ** 2 + 0.1 * (v["n"] - 4) ** 2, "g": 0.0}


def part(v):
    return {"k": v["gap"] ** 2 + 0.1 * v["u"]}


def sweep(v):
    """The largest element of r is tilted's f."""
    along = np.linspace(0, 1, 5)
    return {"r": (tilted(v)["f"] - (along - 0.5) ** 2).tolist(), "s": [v["x"], 0.1 * v["u"]]}


def pair_of(v):
    return {"k": [part(v)["k"], v["gap"]]}


def spectrum(v):
    """The reflectance of six layers on glass, in percent, at 27 wavelengths."""
    wavelength, y = np.linspace(420, 680, 27), 1.52
    for i, index in enumerate([2.1, 1.38] * 3):
        phase = 2 * np.pi * index * np.asarray(v[f"t{i}"])[..., None] / wavelength
        cosine, sine = np.cos(phase), 1j * np.sin(phase)
        y = index * (y * cosine + index * sine) / (index * cosine + y * sine)
    return 100 * np.abs((1 - y) / (1 + y)) ** 2


def coating(v):
    return {"f": spectrum(v).max(-1)}


LAYERS = {f"t{i}": {"range": [8, 140], "tolerance": 2} for i in range(6)}


def tables(objective=(), **others):
    plain = {"design": {"x": [0, 1]}, "uncertain": {"u": [-1, 1]}}
    plain["simulator"] = {"outputs": ["f", "g"]}
    goal = dict(objective) if "maximize" in objective else {"minimize": "f", **dict(objective)}
    return {key: table for key, table in (plain | others).items() if table} | {"objective": goal}


def erring(count, **error):
    return {f"x{i}": {"range": [0, 1], **error} for i in range(count)}


_CHANCE = {"require": "g <= 0.4", "probability": 0.9}
KINDS = {
    "worst case": (tables(), tilted),
    "maximum": (tables({"maximize": "1 - f"}), tilted),
    "constrained": (tables({"constraints": ["g <= 0.3"]}), tilted),
    "infeasible": (tables({"constraints": ["g <= -1", "f <= 9"]}), tilted),
    "nominal": (tables({"measure": "nominal", "constraints": ["g <= 0.3"]}), tilted),
    "chance": (
        tables(
            {"measure": "expected", "constraints": [_CHANCE]}, uncertain={"u": {"mean": 0, "sd": 1}}
        ),
        tilted,
    ),
    "noisy": (
        tables({"measure": "expected"}, simulator={"outputs": ["f", "g"], "noise": "fit"}),
        noisy,
    ),
    "ball": (
        tables(
            {"tolerances": "ball", "constraints": ["g <= 0.9"]},
            design=erring(3, tolerance=0.1),
            uncertain=None,
        ),
        bowl,
    ),
    "zero outside": (
        tables(
            {"maximize": "1 - f", "measure": "expected", "edges": "zero"},
            design=erring(2, sd=0.2),
            uncertain=None,
        ),
        bowl,
    ),
    "truncated": (
        tables(
            {"measure": "expected", "edges": "truncate", "constraints": ["g >= 0.4"]},
            design=erring(2, tolerance=0.45),
            uncertain=None,
        ),
        bowl,
    ),
    "stepped and log": (
        tables(
            design={
                "n": {"range": [1, 9], "step": 1},
                "r": {"range": [10, 1e5], "scale": "log", "tolerance": "5%"},
            },
            uncertain=None,
        ),
        stepped,
    ),
    "system": (
        tables(
            {"minimize": "(a.k - 0.25)**2 + (b.k - 0.64)**2"},
            design={"ga": [0, 1], "gb": [0, 1]},
            uncertain={"u": [-1, 1], "etch": {"range": [-0.05, 0.05], "shifts": {"ga": 1}}},
            simulator=None,
            components={
                "part": {
                    "inputs": ["gap", "u"],
                    "outputs": ["k"],
                    "uses": {"a": {"gap": "ga"}, "b": {"gap": "gb"}},
                }
            },
        ),
        part,
    ),
    "array": (
        tables(
            {"minimize": "max(r)", "constraints": ["s <= 0.9"]},
            axes={"along": {"range": [0, 1], "count": 5, "unit": "m"}},
            simulator={"outputs": {"r": {"axis": "along"}, "s": {"size": 2}}},
        ),
        sweep,
    ),
    "system of arrays": (
        tables(
            {"minimize": "mean(a.k) + mean(b.k)", "measure": "expected"},
            design={"ga": [0.2, 1], "gb": [0.5, 1]},
            uncertain={"u": {"mean": 0, "sd": 1}},
            simulator=None,
            components={
                "part": {
                    "inputs": ["gap", "u"],
                    "outputs": {"k": {"size": 2}},
                    "uses": {"a": {"gap": "ga"}, "b": {"gap": "gb"}},
                }
            },
        ),
        pair_of,
    ),
    "tuned": (
        tables({"minimize": "f + t", "constraints": ["g - t <= 0.3"]}, tuned={"t": [0, 1]}),
        tilted,
    ),
    "constant": (tables(), lambda v: {"f": 0.0, "g": 0.0}),
}


def study_of(data, runs=24):
    return Study.from_dict(data | {"run": {"method": "lhs", "budget": runs}})


def findings_of(kind, runs=24):
    data, solve = KINDS[kind]
    optimizer = Optimizer(study_of(data))
    for trial in optimizer.ask(runs):
        optimizer.tell(trial, solve(trial.inputs))
    return Findings(optimizer.conclude())


def told(study, solve, points):
    """An optimizer that has been given the results at these values of the variables."""
    optimizer, names = Optimizer(study), [*study.design, *study.uncertain]
    for number, point in enumerate(points):
        trial = Trial(number, "simulator", dict(zip(names, point.tolist(), strict=True)))
        optimizer.restore(trial)
        optimizer.tell(trial, solve(trial.inputs))
    return optimizer


def verify_with(solve, findings, scenarios=None):
    """Verify in this process. ``solve`` returns None where it fails."""
    verifier, ids = Verifier(findings, scenarios), itertools.count()
    while runs := verifier.runs:
        verifier.tell([RunResult(next(ids), solve(run.inputs) or {}, "no mesh") for run in runs])
    return verifier.conclude()


def store_campaign(folder, data, solve, runs=24, edit=lambda row: row):
    """Store runs of a minute each on two workers. ``edit`` may change each row."""
    study, rows = study_of(data, max(runs, 1)), []
    for trial in Optimizer(study).ask(runs):
        started = START + 60 * (trial.id // 2)
        row = Row(trial.id, trial.component, trial.inputs, "proposed", "done", solve(trial.inputs))
        row = replace(row, started=started, ended=started + 60, worker=f"worker {trial.id % 2 + 1}")
        rows.append(edit(row))
    with edit_campaign(folder, study) as campaign:
        campaign.store.commit(rows)
    return folder


def failed(row, reason="no mesh"):
    return replace(row, status="failed", outputs={}, reason=reason)
