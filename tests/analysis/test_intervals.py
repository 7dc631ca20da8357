from math import inf, pi

import numpy as np
import pytest
from known_answers import study_of, tables, told
from pytest import approx

from hpcrobust.analysis.convergence import Stage
from hpcrobust.analysis.findings import Findings
from hpcrobust.analysis.intervals import interval_of
from hpcrobust.analysis.margins import trace_margins
from hpcrobust.analysis.profiles import trace_profiles
from hpcrobust.report.design_plots import draw_convergence
from hpcrobust.study.formula import functions, parse_formula
from hpcrobust.study.formula.binding import Scope
from hpcrobust.study.formula.nodes import Extent


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("free", (-inf, inf)),
        ("abs(free - 0.5)", (0, inf)),
        ("3 - 2 * (free - 1) ** 2", (-inf, 3)),
        ("sqrt(free) + share", (0, inf)),
        ("abs(share - 0.2)", (0, 0.8)),
        ("10 * log10(share)", (-inf, 0)),
        ("1 / (1 + abs(free))", (0, 1)),
        ("1 / -share", (-inf, inf)),
        ("max(free, 2) * hypot(free, 1)", (2, inf)),
        ("atan2(free, 1)", (-pi, pi)),
        ("max(abs(r - 3))", (1, 4)),
        ("sum(r[1:])", (-2, 4)),
        ("rms(r)", (0, 2)),
    ],
)
def test_intervals(text, expected):
    formula = parse_formula(text).within(Scope({"r": Extent(3)}))
    assert interval_of(formula.root, {"share": (0, 1), "r": (-1, 2)}) == approx(expected)


def test_an_interval_holds_every_value_of_every_function():
    texts = [f"{name}(a)" for name in functions.ONE_ARGUMENT]
    texts += [f"{name}(a, b)" for name in functions.TWO_ARGUMENTS | functions.MANY_ARGUMENTS]
    texts += [f"a {sign} b" for sign in functions.OPERATORS]
    texts += [f"a ** {power}" for power in (-2, -1, -0.5, 0, 0.5, 2, 3)]
    ends = [(-inf, inf), (-inf, 0), (-3, -1), (-2, 0.5), (0, 1), (0.5, 4), (0, inf), (2, inf)]
    for formula in map(parse_formula, texts):
        for a, b in ((a, b) for a in ends for b in ends):
            low, high = interval_of(formula.root, {"a": a, "b": b})
            x, y = (np.linspace(*np.clip(each, -8, 8), 33) for each in (a, b))
            values = formula({"a": x[:, None], "b": y})
            values = values[np.isfinite(values)]
            assert ((low <= values) & (values <= high)).all(), (formula, a, b)


@pytest.mark.parametrize(
    ("goal", "sign", "best"),
    [({"minimize": "abs(f) + 2"}, 1, 2), ({"maximize": "1 - abs(f)"}, -1, 1)],
)
def test_no_band_leaves_what_the_formula_can_take(goal, sign, best):
    limit = {"require": "abs(f) <= 3", "probability": 0.9}
    study = study_of(tables(goal | {"measure": "expected", "constraints": [limit]}))
    points = np.random.default_rng(0).uniform([0, -1], 1, (7, 2))
    optimizer = told(study, lambda v: {"f": np.sin(9 * v["x"]) + 0.3 * v["u"], "g": 0}, points)
    findings = Findings(optimizer.conclude())
    plot = draw_convergence(findings, [Stage(7, best, 5.0, best, True)])
    (bar,) = plot.axes[0].collections[0].get_segments()
    for band in (findings.yields[0].at_best.levels, trace_profiles(findings)[0].band, bar[:, 1]):
        assert (sign * band).min() == approx(sign * best)
    assert trace_margins(findings)[0].at_best.max() == approx(3)
