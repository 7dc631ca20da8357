"""Studies that mix the features at random, each with a cheap solver."""

import numpy as np

AXIS = np.linspace(0, 1, 5)
TEXTS = {"steel": 0.2, "glass": 0.7, "ss": -0.3, "tt": 0.0, "ff": 0.3}

DESIGNS = [
    {"range": [0.2, 1]},
    {"range": [0.2, 1], "tolerance": 0.05, "start": 0.6},
    {"range": [0.2, 1], "sd": "3%", "tolerance": "6%"},
    {"range": [0.1, 1], "series": "E12", "tolerance": "2%"},
    {"range": [0.1, 1], "scale": "log"},
    {"choices": [0.2, 0.5, 0.9], "tolerance": 0.02},
    {"choices": ["steel", "glass"]},
    {"value": 0.5, "tolerance": 0.05},
]
BOUNDED = [{"range": [-0.3, 0.3]}, {"choices": ["ss", "tt", "ff"], "weights": [1, 4, 1]}]
UNBOUNDED = [
    {"mean": 0.3, "sd": 0.05, "distribution": name}
    for name in ("normal", "lognormal", "gumbel", "weibull")
]
MEASURES = [
    {"measure": "worst-case"},
    {"measure": "worst-case", "tolerances": "ball"},
    {"measure": "expected"},
    {"measure": "expected", "sigmas": 2},
    {"measure": "yield"},
    {"measure": "quantile", "probability": 0.95},
    {"measure": "cvar", "probability": 0.9},
]


def draw(seed):
    """The tables of a study. Some ask for what cannot be done."""
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    def sometimes(chance=0.3):
        return rng.random() < chance

    objective = dict(MEASURES[seed % len(MEASURES)])
    is_worst = objective["measure"] == "worst-case"
    tables = {"design": {"x": pick(DESIGNS[:3]), "y": pick(DESIGNS)}, "objective": objective}
    errors = BOUNDED if is_worst and sometimes(0.9) else BOUNDED + UNBOUNDED
    tables["uncertain"] = {"u": pick(errors)}
    if sometimes():
        tables["uncertain"]["etch"] = {"range": [-0.02, 0.02], "shifts": {"x": 1}}
    if sometimes():
        tables["tuned"] = {"t": [-0.2, 0.2]}

    simulator = tables["simulator"] = {"outputs": {"f": {"bounds": [0, 100]}, "g": {}}}
    cost, limit = "f", "g <= 1.3"
    if sometimes(0.5):
        tables["axes"] = {"along": {"values": AXIS.tolist()}}
        simulator["outputs"]["r"] = {"axis": "along"}
        cost, limit = pick(["max(r)", "rms(r)", "f"]), "r[along > 0.4] <= 1.5"
    if sometimes():
        simulator["fidelity"] = {"input": "mesh", "levels": ["coarse", "fine"], "costs": [0.2, 1]}
    if sometimes():
        simulator["gradients"] = True
    if sometimes(0.15):
        simulator["requires"] = ["x <= 0.95"]

    if objective["measure"] == "yield":
        objective["constraints"] = [limit, "f <= 0.5"]
    else:
        objective["minimize"] = [cost, "g"] if sometimes() else cost
        chance = {"require": limit, "probability": pick([0.9, 0.9999])}
        objective["constraints"] = [limit if is_worst else chance] * sometimes(0.6)
    return tables | {"run": {"seed": seed}}


def solve(inputs, with_gradients):
    inputs = {name: value for name, value in inputs.items() if name != "along"}

    def outputs(changes):
        v = {name: TEXTS.get(value, value) for name, value in (inputs | changes).items()}
        x = v["x"] + v.get("t", 0) + 0.02 * (v.get("mesh") == "coarse")
        f = (x - 0.5 + v["u"]) ** 2 + (v["y"] - 0.4) ** 2 + 0.1
        return {"f": f, "g": np.exp(-x) + v["y"] * v["u"], "r": f + np.sin(x + AXIS)}

    results = {name: np.asarray(value).tolist() for name, value in outputs({}).items()}
    if with_gradients:
        steps = {n: outputs({n: v + 1e-7}) for n, v in inputs.items() if not isinstance(v, str)}
        results["gradients"] = {
            name: {n: (np.subtract(at[name], value) / 1e-7).tolist() for n, at in steps.items()}
            for name, value in outputs({}).items()
        }
    return results
