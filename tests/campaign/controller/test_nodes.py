"""Which failures are put down to a node."""

import random

import pytest

from hpcrobust import Study
from hpcrobust.campaign.controller.nodes import NodeWatch
from hpcrobust.campaign.controller.outcomes import record
from hpcrobust.campaign.store.attempt import Attempt, AttemptOutcome
from hpcrobust.campaign.store.editing import edit_campaign


@pytest.fixture
def play(toy):
    """Runs rows on four nodes in turn, with a new controller for every run."""

    def play(fails, runs):
        with edit_campaign(toy.folder, Study.from_file(toy.write().study)) as campaign:
            store, refunded, turn = campaign.store, [], 0
            for number in range(runs):
                store.commit([store.new_row(number, "simulator", {"x": 0, "u": 0}, "proposed")])
                while store.rows[number].status == "pending":
                    watch, turn = NodeWatch(campaign), turn + 1
                    if (node := f"n{turn % 4}") in watch.suspect | watch.bad:
                        continue
                    status = "failed" if fails(number, node) else "done"
                    outcome = AttemptOutcome(status, 1, 2, node, {"f": 0.0})
                    outcome = watch.judge(store.rows[number], outcome, node)
                    attempt = Attempt(toy.folder, f"{number}-{turn}")
                    ((row, _),) = record(campaign, [(attempt, outcome, node)])
                    refunded += watch.note_success(row, node) if row.status == "done" else []
            return NodeWatch(campaign).bad, store.counts["failed"] - len(refunded)

    return play


def test_two_bad_nodes_are_found_and_cost_nothing(play):
    assert play(lambda run, node: node in ("n1", "n2"), 30) == ({"n1", "n2"}, 0)


def test_points_at_which_the_solver_fails_on_any_node_blame_none(play):
    failing = {run for run in range(120) if random.Random(run).random() < 0.4 or 20 <= run < 36}
    assert play(lambda run, node: run in failing, 120) == (set(), len(failing))
