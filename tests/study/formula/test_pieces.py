import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcrobust.study.formula import Scope, joint_pieces, parse_constraint, parse_formula
from hpcrobust.study.formula.nodes import Extent

K = 5
POINTS = (1.0, 2.0, 3.0, 4.0, 5.0)
SCOPE = Scope(
    arrays={"r": Extent(K, "w", POINTS), "s": Extent(K), "long": Extent(100)},
    constants={"two": 2.0, "mixed": (1, -1, 2, -2, 3)},
    axes={"w": POINTS},
)
_RNG = np.random.default_rng(0)
VALUES = {
    **{name: _RNG.normal(size=K) for name in "ab"},
    "c": 0.7,
    "r": _RNG.normal(size=(K, K)),
    "s": _RNG.normal(size=(K, 1)),
    "long": _RNG.normal(size=(100, K)),
}


def formula_of(text):
    parse = parse_constraint if "=" in text.replace("w <=", "") else parse_formula
    return parse(text).within(SCOPE)


def assert_agrees(formula, sign, pieces, *, only_finite=False):
    whole = np.broadcast_to(
        sign * np.reshape(formula(VALUES), (formula.size or 1, -1)).max(axis=0), K
    )
    largest = np.broadcast_to(pieces.max(axis=0), K)
    compared = np.isfinite(whole) if only_finite else np.ones(K, bool)
    np.testing.assert_allclose(largest[compared], whole[compared], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "sign", "size"),
    [
        ("a * b", 1, 1),
        ("abs(s) <= 25", 1, 2 * K),
        ("-1 <= r <= a", 1, 2 * K),
        ("min(r[w <= 2]) >= a", 1, 2),
        ("max(abs(r - 50)) + 0.1 * a", 1, 2 * K),
        ("max(a, b, c)", 1, 3),
        ("max(a, b, c)", -1, 1),
        ("min(a, b, min(r))", -1, 2 + K),
        ("max(abs(a - 1), abs(b - 2), abs(c - 3), 4)", 1, 7),
        ("max(2 * abs(a), -2 * abs(b))", 1, 3),
        ("1 - min(r) / two", 1, K),
        ("-two * max(r)", -1, K),
        ("max(mixed * abs(r))", 1, K),
        ("max(w * abs(r))", 1, 2 * K),
        ("abs(r)[2]", 1, 2),
        ("exp(max(r))", 1, K),
        ("sqrt(max(r))", 1, K),
        ("20 * log10(max(abs(r)))", 1, K),
        ("log10(min(r + 2))", -1, K),
        ("10 ** (max(r) / 20)", 1, K),
        ("max(abs(r)) ** 2", 1, K),
        ("max(r) ** 2", 1, 1),
        ("max(r) ** 3", 1, K),
        ("abs(a) + abs(b)", 1, 4),
        ("max(r) - min(r) <= 1", 1, K * K),
        ("max(long) - min(long)", 1, 100),
        ("max(long) <= long + 1", 1, 100),
        ("0 <= max(long) <= long", 1, 200),
        ("sum(abs(r))", 1, 1),
        ("abs(" * 60 + "a" + ")" * 60, 1, 2),
    ],
    ids=lambda value: str(value)[:30],
)
def test_number_of_pieces(text, sign, size):
    formula = formula_of(text)
    pieces = formula.pieces(sign)
    assert pieces.size == len(pieces(VALUES)) == size
    assert_agrees(formula, sign, pieces(VALUES))


def test_pieces_have_no_kink():
    pieces = formula_of("max(abs(r - a)) + 0.1 * max(a, b)").pieces()
    line = VALUES | {"a": np.linspace(-3, 3, 41), "b": 0.0, "r": VALUES["s"]}
    np.testing.assert_allclose(np.diff(pieces(line), 2), 0, atol=1e-12)


def test_a_piece_outside_a_functions_domain_stays_finite():
    formula = formula_of("log10(max(a, b))")
    pieces = formula.pieces()({"a": np.array([100, -1]), "b": -2})
    assert np.isfinite(pieces[:, 0]).all()
    np.testing.assert_equal(pieces.max(axis=0), [2, np.nan])


def _texts(numbers, arrays):
    either = numbers | arrays
    forms = "-{0};abs({0});sqrt({0});log10({0});tanh({0});sin({0});({0})**2;({0})**3;({0})**1.5;"
    forms += "0.5**({0});2*({0});({0})/-3;1/({0});({0})*-two;max({0},0)"
    unary = st.sampled_from(forms.split(";"))
    forms = "{0}+{1};{0}-({1});({0})*({1});max({0},{1});min({1},{0});max({0},{1},{0},c);{1}-({0})"
    binary = st.sampled_from(forms.split(";"))
    forms = "max({});min({});max({});min({});mean({});({})[1];max(({})[w <= 3]);min(({})[::-2])"
    return (
        st.builds(str.format, unary, numbers)
        | st.builds(str.format, binary, numbers, numbers)
        | st.builds(str.format, st.sampled_from(forms.split(";")), arrays),
        st.builds(str.format, unary, arrays) | st.builds(str.format, binary, arrays, either),
    )


NUMBERS, ARRAYS = st.sampled_from(["a", "b", "c", "1"]), st.sampled_from(["r", "s", "w", "mixed"])
for _ in range(4):
    NUMBERS, ARRAYS = _texts(NUMBERS, ARRAYS)
SIGNED = st.tuples(NUMBERS, st.sampled_from([1, -1])) | st.tuples(
    st.builds("{} <= {} <= 1".format, NUMBERS, ARRAYS), st.just(1)
)


@settings(max_examples=150)
@given(st.lists(SIGNED, min_size=1, max_size=2))
def test_the_largest_piece_is_the_formula(signed):
    # Each comes again with other names, which makes formulas of one form.
    signed += [(text.replace("(a)", "(b)").replace("-3", "-4"), sign) for text, sign in signed]
    formulas = [(formula_of(text), sign) for text, sign in signed]
    joint = joint_pieces(formulas)
    together = joint(VALUES)
    assert len(together) == joint.size
    for position, (formula, sign) in enumerate(formulas):
        assert_agrees(formula, sign, formula.pieces(sign)(VALUES), only_finite=True)
        assert_agrees(formula, sign, together[joint.owners == position], only_finite=True)


def test_like_constraints_are_computed_together():
    constraints = [parse_constraint(f"abs(f_{i}) <= {i + 1}") for i in range(200)]
    joint = joint_pieces((constraint, 1) for constraint in constraints)
    pieces = joint({f"f_{i}": np.array([0.0, 3.0]) for i in range(200)})
    assert sorted(pieces[joint.owners == 9].tolist()) == [[-10, -13], [-10, -7]]
    assert len(joint._blocks) == 1


@pytest.mark.parametrize("form", ["max(b, 1 + 2 * {})", "abs(1 - 2 * {})", "sqrt(1 + 2 * {} ** 3)"])
def test_the_deepest_formulas_split(form):
    text = "max(r)"
    for _ in range(61):
        text = form.format(text)
    formula = formula_of(text)
    assert_agrees(formula, 1, formula.pieces()(VALUES), only_finite=True)
