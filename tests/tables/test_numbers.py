import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrobust.tables.numbers import Notation, parse_number

NUMBERS = {
    "1.0D-03": 1e-3,
    "-2.5d+2": -250,
    "1.5Q0": 1.5,
    "0.1234-100": 0.1234e-100,
    "1.5*^-3": 1.5e-3,
    " +.5 ": 0.5,
    "5.": 5,
    "1.E3": 1000,
    "−3": -3,
    "1,5": 1.5,
    "0,125": 0.125,
    "1,234E-03": 1.234e-3,
    "1.234": 1.234,
    "1.234,5": 1234.5,
    "1,234.5": 1234.5,
    "1,234,567": 1234567,
    "1\xa0234,5": 1234.5,
    "1'234.5": 1234.5,
    "\uff11\uff0e\uff15": 1.5,
    "-Infinity": -math.inf,
    "1.#INF": math.inf,
}


@pytest.mark.parametrize("text", NUMBERS)
def test_number(text):
    assert parse_number(text) == NUMBERS[text]


@pytest.mark.parametrize("text", ["NaN", "-nan", "-nan(ind)", "1.#QNAN"])
def test_nan(text):
    assert math.isnan(parse_number(text))


@pytest.mark.parametrize(
    "text", ["", ".", "-", "e5", "****", "1.5k", "5%", "1_000", "1 2", "1.2.3", "100-200", "10²"]
)
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="is not a number"):
        parse_number(text)


@pytest.mark.parametrize(
    ("cells", "semicolons", "value"),
    [
        (["1,234", "2,5"], False, 1.234),
        (["1,234"], True, 1.234),
        (["1,234", "2,345.6"], False, 1234),
        (["1.234", "2.345,6"], True, 1234),
        (["1.234", "7"], False, 1.234),
        (["1.234", "7.000"], True, 1.234),
        (["1.234", "950"], True, None),
        (["1,234"], False, None),
        (["1,234", "2.5"], True, None),
        (["1.234", "2,5"], True, None),
        (["1.234", "2,345"], True, None),
    ],
)
def test_other_cells_settle_a_mark_or_else_it_is_refused(cells, semicolons, value):
    notation = Notation.of(cells, semicolons=semicolons)
    if value is None:
        with pytest.raises(ValueError, match=r"could mean 1\.234 or 1234"):
            parse_number(cells[0], notation)
    else:
        assert parse_number(cells[0], notation) == value


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_double_reads_back_exactly(value):
    for text in (repr(value), f"{value:.16E}".replace("E", "D"), f"{value:.16e}".replace(".", ",")):
        assert parse_number(text).hex() == value.hex()
