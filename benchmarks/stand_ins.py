"""A solver that only sleeps and an optimizer that fits nothing, to measure the controller alone."""

import math
import random
from unittest import mock

from hpcrobust import Study, Trial
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import Row

NAMES = "abcdef"
POINTS = 20


def spectrum(inputs):
    def at(k):
        centres = (1.3 + 0.1 * math.sin(i * k) for i in range(1, len(NAMES) + 1))
        return 1 + sum((inputs[name] - c) ** 2 for name, c in zip(NAMES, centres, strict=True))

    return [at(k) for k in range(1, POINTS + 1)]


def sleeping_study(seconds, spread=0.0, **run):
    """Six variables and their ``spectrum``. A run sleeps ``seconds``, give or take that share."""
    program = f"""BEGIN {{
        n = split(x, v); srand(v[1] * 1e8 + v[2] * 1e6)
        system("sleep " {seconds} * (1 + {spread} * (2 * rand() - 1)))
        for (k = 1; k <= {POINTS}; k++) {{
            y = 1; for (i = 1; i <= n; i++) y += (v[i] - 1.3 - 0.1 * sin(i * k))^2
            list = list (k > 1 ? "," : "") sprintf("%.12g", y)
        }}
        print "{{\\"y\\": [" list "]}}" > out
    }}"""
    values = " ".join(f"{{{name}}}" for name in NAMES)
    return Study.from_dict(
        {
            "design": {name: {"range": [1, 2], "tolerance": 0.02} for name in NAMES},
            "simulator": {
                "command": ["awk", f"-vx={values}", "-vout={output}", program],
                "outputs": {"y": {"size": POINTS}},
            },
            "objective": {"minimize": "max(y)"},
            "run": run,
        }
    )


def made_up_row(number):
    """A finished row that depends only on its id."""
    draw = random.Random(number).random
    inputs = {name: 1 + draw() for name in NAMES}
    outputs = {"y": spectrum(inputs)}
    return Row(number, "simulator", inputs, "proposed", "done", outputs, "", 1.0, 2.0, "w")


def fill_campaign(folder, study, count):
    with edit_campaign(folder, study) as campaign:
        campaign.store.commit([made_up_row(number) for number in range(count)])


class RandomOptimizer:
    converged = False

    def __init__(self, study):
        self.state = {}
        self.next_id = 0

    def ask(self, count, seats, may_wait, most_cost):
        ids = range(self.next_id, self.next_id + count)
        self.next_id += count
        return [Trial(number, "simulator", made_up_row(number).inputs) for number in ids]

    def restore(self, trial):
        self.next_id = trial.id + 1

    def tell(self, trial, outputs, seconds):
        pass

    def recommend(self):
        return None

    conclude = recommend


def without_fitting():
    """A context in which campaigns choose their runs at random."""
    return mock.patch("hpcrobust.optimize.optimizer.Optimizer", RandomOptimizer)
