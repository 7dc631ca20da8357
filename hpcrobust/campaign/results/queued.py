"""What a submitted controller does: the search, and any verification that was queued with it."""

import json
import logging
from dataclasses import replace
from functools import partial

from hpcrobust.campaign.controller.session import Session
from hpcrobust.campaign.controller.verification import run_rounds
from hpcrobust.campaign.results.front_review import review_of
from hpcrobust.campaign.results.verifying import verify_design
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import OpenCampaign
from hpcrobust.files import read_json, replace_file

log = logging.getLogger(__name__)


def search_and_verify(campaign: OpenCampaign, session: Session) -> Campaign:
    """After a requeue the verification makes the same plan, and finds its finished runs stored."""
    path = campaign.layout.queued_verification
    if not (request := read_json(path)):
        return session.search()
    if "first_run" not in request:
        session.search()
        request |= {"first_run": campaign.store.next_id, "state": "finished"}
        replace_file(path, json.dumps(request).encode())
    with session.evaluating() as evaluate:
        now = campaign.snapshot()
        begun = [row for row in now.rows if row.id >= request["first_run"]]
        review = review_of(replace(now, rows=now.rows[: len(now.rows) - len(begun)]), request["at"])
        verify_design(
            review.campaign,
            review.claims(),
            request["scenarios"],
            is_users=review.at is not None,
            run=partial(run_rounds, campaign, evaluate, begun),
        )
    path.unlink()
    session.reporter.announce(request["state"])
    return campaign.snapshot()
