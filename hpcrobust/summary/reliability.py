"""Passing and failing parts, in the terms of those who make them."""

import math

from scipy.special import ndtri

from hpcrobust.optimize.answer.recommendation import ConstraintOutcome, Reliability
from hpcrobust.optimize.answer.reliability import TIGHTENING
from hpcrobust.optimize.problem.tails import HIGHEST_INDEX, LOWEST_INDEX
from hpcrobust.study import Study
from hpcrobust.summary.blocks import TextTable
from hpcrobust.summary.names import as_percent
from hpcrobust.summary.numbers import (
    RARE,
    decimals_for,
    per_million,
    percent_range,
    percent_span,
    share_of_parts,
)

RELIABILITY_LABELS = ["failures per million", "reliability index"]
_MOST_ROWS = 12
# A range of the index that is wider than this is shown alone.
_WIDE_INDEX = 1.0
# Tightening is worth a word if it saves this share of the failures. A second source is named if
# it saves the second share of what the first does.
_WORTH_TIGHTENING, _NEARLY_AS_MUCH = 0.02, 0.9


def reliability_cells(found: Reliability) -> list[str]:
    """One cell for each of ``RELIABILITY_LABELS``."""
    low, high = found.probability_range
    return [
        per_million(found.probability, low, high, words=""),
        _index(found.probability, low, high),
    ]


def how_often(outcome: ConstraintOutcome, required: float) -> str:
    """How often a constraint holds, which never contradicts the sign of its margin."""
    assert outcome.probability is not None and outcome.probability_range
    share, (low, high) = outcome.probability, outcome.probability_range
    # The margin and the share come from different samples, so within the sampling error they may
    # fall on different sides of the limit. The design was chosen by the margin.
    if (outcome.margin < 0) != (share < required):
        side = "under" if outcome.margin < 0 else "over"
        decimals = decimals_for(1 - required) + 1
        return f"holds in just {side} {as_percent(required)} ({percent_span(low, high, decimals)})"
    if 1 - low < RARE:
        return f"fails in {per_million(share, low, high, required)}"
    return f"holds in {percent_range(share, low, high, required)}"


def where_parts_are_lost(study: Study, found: Reliability) -> str:
    """The limit that loses the most parts, and the tolerance that is most worth tightening."""
    sentences, lost = [], 1 - found.probability
    (limit, most), *others = found.losses.items()
    if others and found.index < HIGHEST_INDEX - 1e-3:
        sentences.append(f"The limit that loses the most parts is {limit}: {share_of_parts(most)}.")
    savings = {name: lost - left for name, left in found.tightened.items()}
    best = [name for name in savings if savings[name] >= _NEARLY_AS_MUCH * max(savings.values())]
    if best and savings[best[0]] > _WORTH_TIGHTENING * lost:
        first, *rest = (_source(study, name) for name in best)
        sentences.append(
            f"Most worth tightening is {first}: {TIGHTENING:.0%} less of it would cut the failures "
            f"from {share_of_parts(lost)} to {share_of_parts(found.tightened[best[0]])}."
        )
        sentences += [f"About as much would come of {each}." for each in rest[:1]]
    return " ".join(sentences)


def loss_tables(study: Study, found: Reliability) -> list[TextTable]:
    """The losses by limit, and what tightening each source of error would leave of them."""
    losses = [[limit, share_of_parts(share)] for limit, share in found.losses.items()]
    gains = [[_source(study, name), share_of_parts(left)] for name, left in found.tightened.items()]
    tables = [
        (["Limit", "Parts that break it"], losses),
        (
            [
                f"With {TIGHTENING:.0%} less of",
                f"Failures, now {share_of_parts(1 - found.probability)}",
            ],
            gains,
        ),
    ]
    return [TextTable([headings, *rows[:_MOST_ROWS]]) for headings, rows in tables if rows]


def _source(study: Study, name: str) -> str:
    return f"the {'error' if name in study.design else 'spread'} of {name}"


def _index(share: float, low: float, high: float) -> str:
    value, least, most = ndtri([share, low, high]).clip(LOWEST_INDEX, HIGHEST_INDEX).tolist()
    least, most = math.floor(100 * least + 1e-3) / 100, math.ceil(100 * most) / 100
    if most >= HIGHEST_INDEX:
        return "not known" if least <= LOWEST_INDEX else f"over {least:z.2f}"
    if least <= LOWEST_INDEX:
        return f"under {most:z.2f}"
    span = f"{least:z.2f} to {most:z.2f}"
    return span if most - least > _WIDE_INDEX else f"{value:z.2f} ({span})"
