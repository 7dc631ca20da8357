"""Tolerances that are one-sided or follow the design, and errors that were measured."""

import pickle

import numpy as np
import pytest

from hpcrobust import InputError, Study
from hpcrobust.optimize.problem.sampling import bounded_scenarios, quadrature_points
from hpcrobust.optimize.problem.space import Space


def study_of(design, uncertain=(), folder=".", **objective):
    tables = {"design": design, "uncertain": dict(uncertain), "simulator": {"outputs": ["y"]}}
    return Study.from_dict(tables | {"objective": {"minimize": "y", **objective}}, folder)


@pytest.mark.parametrize(
    ("tolerance", "ends", "reach", "words"),
    [
        ([0, 0.2], [7, 7.2], [5, 9.2], "+0 to +0.2"),
        (["-10%", 0], [6.3, 7], [4.5, 9], "-10% to +0%"),
        ("0.1 * (10 - x)", [6.7, 7.3], [4.5, 9.1], "± 0.1 * (10 - x)"),
    ],
)
def test_the_builds_of_a_tolerance(tolerance, ends, reach, words):
    study = study_of({"x": {"range": [5, 9], "tolerance": tolerance}})
    space = Space(pickle.loads(pickle.dumps(study)))
    assert space.build(np.full((2, 1), 0.5), np.c_[[-1, 1]]).ravel() == pytest.approx(ends)
    assert np.ravel(space.reach(3)) == pytest.approx(reach)
    assert study.design["x"].describe_error() == words


@pytest.mark.parametrize("edges", ["extend", "truncate"])
def test_formulas_give_the_builds_and_their_derivatives(edges):
    design = {
        "w": {"range": [1, 4], "size": 2, "tolerance": "grade * w"},
        "gap": {"range": [1, 3], "tolerance": ["0%", "5%"]},
        "grade": {"range": [0.01, 0.1], "scale": "log"},
    }
    uncertain = {
        "offset": {"mean": 1, "sd": "1 / sqrt(gap * w[0])"},
        "etch": {"range": [0, 0.2], "shifts": {"w": 1, "gap": "-1 - 1 / gap"}},
    }
    space = Space(study_of(design, uncertain, measure="expected", edges=edges))
    if edges == "extend":
        built = space.build_values(np.array([2, 3, 2, 0.1]), np.array([1, -1, 1, 2, 1]))
        assert built == pytest.approx([2.4, 2.9, 2.1 - 0.3, 0.1, 2, 0.2])
    rng = np.random.default_rng(0)
    point, weights = rng.uniform(0.3, 0.7, (3, 9)), rng.standard_normal((1, 3, 6))

    def value(at):
        return np.vecdot(weights, space.build(at[:, :4], at[:, 4:]))

    steps = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(9)]
    slopes = np.concatenate(space.pull_back(point[:, :4], point[:, 4:], weights), axis=-1)
    assert slopes == pytest.approx(np.moveaxis(steps, 0, -1), abs=1e-5)


def test_samples_go_row_by_row_and_each_row_is_as_likely(tmp_path):
    rows = (np.random.default_rng(0).standard_normal((50, 2)) @ [[1, -1], [0, 0.1]]).round(4)
    lines = "".join(f"{i};{a};{b}\n" for i, (a, b) in enumerate(rows)).replace(".", ",")
    (tmp_path / "wafer.csv").write_text(f"Lot 7\n\ndie;DW;film (nm)\n{lines}")
    uncertain = {
        "dw": {"samples": "wafer.csv", "shifts": {"x": 1}},
        "t": {"samples": "./wafer.csv", "column": "film"},
    }
    study = study_of({"x": [5, 9]}, uncertain, tmp_path, measure="expected")
    (tmp_path / "wafer.csv").unlink()
    space = Space(Study.from_dict(study.to_dict(), tmp_path))

    def builds(scenarios):
        return space.build(np.full((len(scenarios), 1), 0.5), scenarios)

    drawn, counts = np.unique(builds(quadrature_points(space, 8192)), axis=0, return_counts=True)
    assert drawn == pytest.approx(np.unique(np.c_[7 + rows[:, 0], rows], axis=0))
    assert counts == pytest.approx(8192 / 50, rel=0.1)
    pool = builds(bounded_scenarios(space, 32, np.random.default_rng(0)))
    assert pool[:, 1:].sum(1).max() == rows.sum(1).max()  # on the flank of the thin cloud
    assert (builds(np.array([[1.0, 1.0]]))[:, 1:] == rows).all(1).any()


@pytest.mark.parametrize(
    ("x", "u", "words"),
    [
        ({"tolerance": [0.2, 0]}, {}, r"should be \[low, high\]"),
        ({"tolerance": [0.1, "5%"]}, {}, r"should be \[low, high\]"),
        ({"tolerance": [0, 1], "sd": 1}, {}, "only if both are one plain number"),
        ({"tolerance": "0.1 * y"}, {}, "design.x.tolerance: .* 'y' is neither"),
        ({"tolerance": "x - 6"}, {}, "should be at least 0 and finite for every design"),
        ({}, {"mean": 1, "sd": "x", "distribution": "gumbel"}, "only for a normal"),
        ({}, {"samples": "a.csv"}, "uncertain.u.samples: .* row 3: column 'u': '' is not"),
        ({}, {"samples": "a.csv", "column": "w"}, "has no column 'w'|no header"),
        ({}, {"samples": "a.csv", "column": "v", "unit": "um"}, "'v' is in nm"),
        ({}, {"samples": "b.csv"}, "b.csv: cannot be read"),
    ],
)
def test_a_mistake_is_named(tmp_path, x, u, words):
    (tmp_path / "a.csv").write_text("u,v (nm)\n1,1\n,2\n3,3\n")
    uncertain = {"u": u, "k": {"samples": "a.csv", "column": "v"}} if u else {}
    with pytest.raises(InputError, match=words):
        study_of({"x": {"range": [5, 9], **x}}, uncertain, tmp_path)


def test_another_column_is_read_anew_and_a_written_study_holds_no_samples(tmp_path):
    (tmp_path / "a.csv").write_text("u,v\n1,5\n2,6\n")
    study = study_of({"x": [5, 9]}, {"u": {"samples": "a.csv"}}, tmp_path)
    edited = study.updated("uncertain", u=study.to_dict()["uncertain"]["u"] | {"column": "v"})
    assert (study.uncertain["u"].range, edited.uncertain["u"].range) == ((1, 2), (5, 6))
    study.to_file(tmp_path / "s.toml")
    assert "measured" not in (tmp_path / "s.toml").read_text()
