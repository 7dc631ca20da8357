import ast
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrobust.study.formula import parse_constraint, parse_formula

VALUES = {"x": 1.5, "y": -0.25, "T": 3.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + 3 * 4", 14),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("-2 ** 2", -4),
        ("2 ** 3 ** 2", 512),
        ("2 ** -1", 0.5),
        ("1e3 + .5 + 2.", 1002.5),
        ("max(x, y, T) + min(x, y)", 2.75),
        ("hypot(T, 4) * cos(pi) + ln(e)", -4),
        ("atan2(1, 0)", math.pi / 2),
        ("2 × x − T", 0),
        ("1 / 0", math.inf),
    ],
)
def test_value(text, value):
    assert parse_formula(text)(VALUES) == pytest.approx(value)


def test_a_users_names_always_work():
    formula = parse_formula("lambda * e + pi + min + outer.λ")
    assert formula.names == ("lambda", "e", "pi", "min", "outer.λ")
    assert formula({"lambda": 2, "e": 3, "pi": 1, "min": 10, "outer.λ": 100}) == 117


@pytest.mark.parametrize(("text", "power"), [("n ** m", 0.25), ("pow(n, m)", 0.25)])
def test_whole_numbers_take_negative_powers(text, power):
    assert parse_formula(text)({"n": 2, "m": -2}) == power


def test_arrays_broadcast():
    value = parse_formula("max(x, 1) * y")({"x": np.array([0.0, 2.0]), "y": np.array([[1], [2]])})
    assert value.tolist() == [[1, 2], [2, 4]]


@pytest.mark.parametrize(
    ("text", "violation"),
    [("x <= 1", 0.5), ("x > 1", -0.5), ("1 ≤ x ≤ 1.25", 0.25), ("3 >= x >= 2", 0.5)],
)
def test_a_constraint_gives_its_violation(text, violation):
    assert parse_constraint(text)(VALUES) == violation


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "ends too soon"),
        ("(x + 1", "ends too soon"),
        ("2 x", "unexpected 'x' at character 3"),
        ("x ^ 2", "write ** for a power"),
        ("1,5 * x", "write decimals with a point"),
        ("x < 1", "a comparison belongs under constraints"),
        ("sqr(x)", "unknown function 'sqr'. Did you mean 'sqrt'?"),
        ("sin(x, y)", "'sin' was given 2 argument(s) and takes 1"),
        ("hypot(x)", "takes 2 or more"),
        ("mean(x, y)", "'mean' was given 2 argument(s) and takes 1"),
        ("x[]", "unexpected ']'"),
        ("x[1, 2]", "select with one index, a slice such as 2:5, or a comparison"),
        ("x[f = 1]", "write == to select"),
        ("x" + "[:]" * 64, "nested deeper than the limit of 64"),
        ("x[" + "(" * 64, "nested deeper than the limit of 64"),
        ("__import__('os')", "unexpected '_' at character 1"),
        ("x.__class__", "unexpected '.'"),
        ("(" * 65 + "x" + ")" * 65, "nested deeper than the limit of 64"),
        ("-" * 5000 + "x", "nested deeper than the limit of 64"),
        ("x+" * 10_001, "longer than the limit of 20000"),
    ],
    ids=lambda text: text[:12],
)
def test_mistake(text, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        parse_formula(text)


def test_an_equality_is_no_constraint():
    with pytest.raises(ValueError, match="an equality cannot hold under error"):
        parse_constraint("x == 1")


def test_the_largest_formulas_work():
    assert parse_formula("+".join(["x"] * 10_000))(VALUES) == 15_000
    assert parse_formula("abs(" * 63 + "y" + ")" * 63)(VALUES) == 0.25


def _grow(inner):
    return st.one_of(
        st.tuples(inner, st.sampled_from(["+", " - ", "*", " / ", "**"]), inner).map("".join),
        st.builds(str.format, st.sampled_from(["({})", "-{}", "sin({})", "abs( {} )"]), inner),
        st.builds("maximum({}, {})".format, inner, inner),
    )


def _by_pythons_grammar(node):
    match node:
        case ast.Constant(value):
            return np.float64(value)
        case ast.Name(name):
            return np.float64(VALUES[name])
        case ast.UnaryOp(_, operand):
            return -_by_pythons_grammar(operand)
        case ast.Call(function, arguments):
            return getattr(np, function.id)(*map(_by_pythons_grammar, arguments))
    names = {
        "Add": "add",
        "Sub": "subtract",
        "Mult": "multiply",
        "Div": "divide",
        "Pow": "float_power",
    }
    operator = getattr(np, names[type(node.op).__name__])
    return operator(_by_pythons_grammar(node.left), _by_pythons_grammar(node.right))


@given(
    st.recursive(st.sampled_from(list(VALUES)) | st.floats(0, 9).map(repr), _grow, max_leaves=12)
)
def test_formulas_mean_what_python_would(text):
    with np.errstate(all="ignore"):
        expected = _by_pythons_grammar(ast.parse(text, mode="eval").body)
    np.testing.assert_equal(parse_formula(text)(VALUES), expected)


@given(
    st.text("x1.e+-*/(), <=_'", max_size=12) | st.text(max_size=12).filter(lambda t: "[" not in t)
)
def test_any_text_is_computed_or_refused(text):
    for parse in (parse_formula, parse_constraint):
        try:
            formula = parse(text)
        except ValueError as error:
            assert re.search("unexpected|too soon|unknown function|compares nothing", str(error))
        else:
            assert isinstance(formula(dict.fromkeys(formula.names, 2.0)), float)
