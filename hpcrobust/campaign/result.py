"""What ``hpcrobust.run`` and ``hpcrobust.load`` return."""

from hpcrobust.campaign.campaign import Campaign


class Result:
    """A campaign's best design, as its surrogates predict it. All are None while it is too early.

    ``worst_case`` holds the values as built, and the uncertain values, where the objective is
    worst. ``feasible`` tells whether every constraint holds.
    """

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        best = campaign.recommendation
        self.design = best.design if best else None
        self.value = best.value if best else None
        self.worst_case = best.worst_case if best else None
        self.feasible = bool(best.feasible) if best else None

    def __repr__(self) -> str:
        return f"<Result: design {self.design}, value {self.value}>"
