"""A solver that only sleeps and an optimizer that fits nothing, to measure the controller alone."""

import random
from unittest import mock

from hpcrobust import Study, Trial
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import Row

NAMES = ("a", "b", "c", "u")


def sleeping_study(seconds, **run):
    """Each run sleeps for between 0.8 and 1.2 times ``seconds``."""
    program = (
        "BEGIN { srand(a * 1e6 + b * 1e4 + u * 1e2);"
        " system(sprintf(nap, s * (0.8 + 0.4 * rand())));"
        " print (a - 0.3)^2 + (b - 0.6)^2 + sin(3 * c) * u + a * u^2 }"
    )
    variables = [f"-v{name}={{{name}}}" for name in NAMES]
    simulator = {
        "command": ["awk", *variables, f"-vs={seconds}", "-vnap=sleep %f", program],
        "outputs": {"f": {"regex": r"(\S+)"}},
    }
    return Study.from_dict(
        {
            "design": {name: [0, 1] for name in NAMES[:3]},
            "uncertain": {"u": [0, 1]},
            "simulator": simulator,
            "objective": {"minimize": "f"},
            "run": run,
        }
    )


def made_up_row(number):
    """A finished row that depends only on its id."""
    draw = random.Random(number).random
    inputs = {name: draw() for name in NAMES}
    return Row(number, "simulator", inputs, "proposed", "done", {"f": draw()}, "", 1.0, 2.0, "w")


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
