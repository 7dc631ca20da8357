import numpy as np
from known_answers import KINDS, erring, findings_of, study_of, tables, told, verify_with
from pytest import approx

from hpcrobust.analysis.bands import StoredRun, trace_bands
from hpcrobust.analysis.findings import Findings


def test_a_band_holds_every_build_and_the_limits():
    findings = findings_of("array", runs=32)
    r, s = trace_bands(findings, None, {})
    x, along = findings.recommendation.design["x"], np.linspace(0, 1, 5)
    nominal = (x - 0.5) ** 2 - (along - 0.5) ** 2
    assert (r.axis, s.axis) == ("along", None)
    assert [r.low, r.nominal, r.high] == [
        approx(nominal + side * 0.4 * x, abs=3e-3) for side in (-1, 0, 1)
    ]
    assert (
        s.upper_limit == approx([0.9, 0.9]) and np.isinf([s.lower_limit[0], *r.upper_limit]).all()
    )
    assert trace_bands(findings_of("worst case"), None, {}) == []


def test_among_many_sources_each_element_reaches_its_own_corner():
    slopes = np.random.default_rng(0).choice([-1.0, 1.0], (6, 24))
    simulator, design = {"outputs": {"s": {"size": 6}}}, erring(24, tolerance=0.01)
    data = tables({"minimize": "sum(s)"}, design=design, uncertain=None, simulator=simulator)
    points = np.random.default_rng(0).random((60, 24))
    optimizer = told(study_of(data), lambda v: {"s": slopes @ list(v.values())}, points)
    (band,) = trace_bands(Findings(optimizer.conclude()), None, {})
    assert band.high - band.low == approx(np.full(6, 0.48), rel=0.05)


def test_each_use_of_a_component_gets_its_own_runs():
    findings, runs = findings_of("system of arrays", runs=32), []

    def recording(inputs):
        runs.append(StoredRun("part", inputs, KINDS["system of arrays"][1](inputs)))
        return runs[-1].outputs

    check = verify_with(recording, findings)
    a, b = trace_bands(findings, check, dict(enumerate(runs)))
    assert a.measured[:, 1] == approx(check.design["ga"]) != b.measured[:, 1]
    assert b.measured[:, 1] == approx(check.design["gb"])
    # The error is normal, so the band is two standard deviations to each side.
    assert a.high[0] - a.low[0] == approx(0.4, rel=0.05)
