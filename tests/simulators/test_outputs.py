"""Outputs as solvers print them."""

import pytest
from solver_output import read_output

from hpcrobust.simulators.logs import LONGEST_MATCH_BYTES, WINDOW_BYTES
from hpcrobust.simulators.outputs import read_outputs
from hpcrobust.simulators.reading.sources import MAX_RESULT_BYTES
from hpcrobust.study.simulator import Simulator

KEY, PATTERN, COLUMN = {}, {"regex": r"gain\s*=\s*(\S+)"}, {"column": "gain"}


def read(folder, rule, data):
    return read_output(folder, data, rule)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("rule", "text"),
    [
        (KEY, '{"note": "25 °C",\n "gain": 0.0015}'),
        ({"regex": r"^gain at 25 °C = (\S+)$"}, "gain at 25 °C = 9\ngain at 25 °C = 1.5D-03  \n"),
        (COLUMN, "At 25 °C\n\nstep; Gain \n1;9\n2;0,0015\n;\n"),
    ],
)
def test_any_encoding_with_windows_line_ends(tmp_path, rule, text, encoding):
    assert read(tmp_path, rule, text.replace("\n", "\r\n").encode(encoding)) == 0.0015


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        (KEY, '{" GAIN ": "1.5"}'),
        (KEY, '{"Gain": 9, "gain": [1.5], "other": null}'),
        (KEY, '{"gain": 0.15D+01, "a": .5, "b": nan, "path": "C:\\dir\\\\x",}'),
        (KEY, " 1,5\n"),
        (PATTERN, "gain = 9\ngain=1.5, loss=2"),
        (PATTERN, "(the gain = 1.5)."),
        (PATTERN, "\x1b[1mgain\x1b[0m = \x1b[32m1.5\x1b[0m"),
        (PATTERN, "gain = 9\rgain =\n  1,5\r"),
        ({"regex": r"\d\.\d"}, "0.5 then 1.5"),
        ({"regex": r"gain (\d(\.\d)?)|amp (\S+)"}, "gain 2.5 amp 1.5"),
        (COLUMN, "gain\n9\n1,5\n"),
        (COLUMN, "% Model: a.mph\n% t (s)   gain (dB)\n0   9\n1   1.5\n"),
        (COLUMN, "t,gain\n0,9\n1,1.5\nFinished\n"),
        (COLUMN, "t,gain\n" + "0,9.25\n" * 400_000 + "1,1.5\n"),
    ],
    ids=lambda case: str(case)[:30],
)
def test_found(tmp_path, rule, text):
    assert read(tmp_path, rule, text) == 1.5


@pytest.mark.parametrize(
    ("rule", "text", "words"),
    [
        (KEY, '{"gian": 1}', "there is no such key. Did you mean 'gian'?"),
        (KEY, '{"gain": 1.', "the file is not valid JSON"),
        (KEY, '{"gain": 1,5}', "the file is not valid JSON"),
        (KEY, '{"gain": true}', "'true' is not a number"),
        (KEY, '{"gain": null}', "'null' is not a number"),
        (KEY, '{"gain": [1, 2]}', "it holds 2 values"),
        (KEY, '{"gain": 1, "gain": 2}', "it is given twice"),
        (KEY, '{"gain": 1e999}', "it is infinite"),
        (KEY, "[" * 100_000, "nested too deeply"),
        (PATTERN, "gain: 1", r"nothing matches the pattern gain\s*=\s*(\S+)"),
        (PATTERN, "gain = 1\ngain = NaN", "it is NaN"),
        (PATTERN, "gain = ******", "'******' is not a number"),
        (PATTERN, "gain = 1,500", "'1,500' could mean 1.5 or 1500"),
        (COLUMN, "t,gian\n0,1", "the header has no column 'gain'. Did you mean 'gian'?"),
        (COLUMN, "t,gain\n", "there is no row"),
        (COLUMN, "t,gain\n0,1\n1,nan", "it is NaN"),
        # An earlier row must not stand in for a last one that went wrong.
        (COLUMN, "t,gain\n0,1\n1,****", "'****' is not a number"),
        (COLUMN, "t,gain\n0,1\n1,", "'' is not a number"),
        (COLUMN, "gain\n1\n****", "'****' is not a number"),
    ],
    ids=lambda case: str(case)[:30],
)
def test_missed(tmp_path, rule, text, words):
    assert words in read(tmp_path, rule, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("edge", [WINDOW_BYTES, WINDOW_BYTES + LONGEST_MATCH_BYTES])
def test_a_match_is_whole_wherever_a_window_ends(tmp_path, encoding, edge):
    width = 2 if encoding == "utf-16" else 1
    for shift in range(0, 18, 3):
        text = "\n" * (edge // width - shift) + "gain =\n123.456\n" + "x\n" * WINDOW_BYTES
        assert read(tmp_path, PATTERN, text.encode(encoding)) == 123.456


def test_a_huge_output_file_is_refused_unread(tmp_path):
    with (tmp_path / "output.json").open("wb") as file:
        file.truncate(MAX_RESULT_BYTES + 1)
    _, misses = read_outputs(Simulator(outputs=["gain"]), tmp_path)
    assert "larger than the limit of 64 MiB" in misses["gain"].problem


DIGITS = {"regex": r"gain = +([0-9.]+)"}


@pytest.mark.parametrize("filler", ["", "Cleaning up\n" * 200_000], ids=["near", "far"])
@pytest.mark.parametrize(
    "last", [" NaN", "********", " -Infinity", " diverged", " -2.5", " ", " ?"]
)
def test_a_pattern_does_not_fall_back_on_an_earlier_iteration(tmp_path, last, filler):
    problem = read(tmp_path, DIGITS, f"step 1 gain = 1.5\n{filler}step 2 gain ={last}\nEnd\n")
    assert f"a later line holds {last.strip()!r}" in problem


@pytest.mark.parametrize(
    ("regex", "text"),
    [
        (r"res +[\d.]+ +gain +([\d.]+) dB", "res 0.1 gain 1.5 dB\nres nan gain nan dB\n"),
        (r"^ *\d+ +\S+ +([\d.]+)$", " 1 0.1 1.5\n 2 0.2 ******\n"),
        (r"gain = ([\d.]+)", "gain = 1.5\ngain = not converged\n"),
        (r"gain = ([\d.]+)", "gain = 1.5\nAt last, gain = -nan(ind).\n"),
        (r"gain:\s+([\d.]+)", "gain:\n 1.5\ngain:\n -nan\n"),
    ],
)
def test_nor_does_a_pattern_of_another_shape(tmp_path, regex, text):
    assert "a later line holds" in read(tmp_path, {"regex": regex}, text)


@pytest.mark.parametrize(
    ("regex", "text", "value"),
    [
        (r"gain = ([0-9.]+)", "gain = 1.2e+30", 1.2e30),
        (r"gain = (\d+)", "gain = 12.5 dB", 12.5),
        (r"gain\D*([0-9.]+)", "gain: -1.5", -1.5),
        (r"gain.*([0-9.]+)", "gain is 12.25", 12.25),
        (r"gain = -([0-9.]+)", "gain = -1.5", 1.5),
        (r"gain = ([0-9.]+)", "gain = 1.5eV", 1.5),
        (r"gain(\d{4})", "gain12345678", 1234),
        (r"mode 1 gain = ([0-9.]+)", "mode 1 gain = 1.5\nmode 2 gain = NaN", 1.5),
        (r"gain +([0-9.]+)", "gain 1.5\ngain written to file", 1.5),
        (r"gain = ([0-9.]+)", "gain = 9\ngain = NaN\ngain = 1.5\nloss = NaN", 1.5),
        (r"([0-9.]+)", "took 1.5\n*****\n*** End ***\n", 1.5),
    ],
)
def test_a_pattern_takes_the_whole_number_and_only_its_own(tmp_path, regex, text, value):
    assert read(tmp_path, {"regex": regex}, text) == value


@pytest.mark.parametrize(
    ("printed", "words"),
    [
        *((text, "whose suffix may scale it") for text in ("62.14p", "62.14ps", "1.5MEG", "3GHz")),
        *((text, "is complex") for text in ("48.2-3.1i", "48.2 + 3.1e-2j", "2.5i")),
        *((text, "takes only") for text in ("1,5", "1,234.5", "1.5*^-3", "1.5 x 10^3")),
    ],
)
def test_a_pattern_does_not_take_a_part_of_a_number(tmp_path, printed, words):
    assert words in read(tmp_path, DIGITS, f"gain = {printed}  at 3\n")


@pytest.mark.parametrize(
    ("rule", "text", "found"),
    [
        ({"regex": r"gain = ([\d.]+)ps"}, "gain = 1.5ps", 1.5),
        (DIGITS, "gain = 1.5mm", 1.5),
        (DIGITS | {"unit": "ps"}, "gain = 1.5ps", 1.5),
        (DIGITS | {"unit": "s"}, "gain = 1.5 in 3 steps", 1.5),
        (DIGITS | {"unit": "s"}, "gain = 1.5 ms", "it is in ms, and the study has it in s"),
        (COLUMN | {"unit": "µm"}, "t,gain (micron)\n1,1.5\n", 1.5),
        (COLUMN | {"unit": "m"}, "t,gain [mm]\n1,1.5\n", "it is in mm"),
        (COLUMN | {"unit": "N"}, "t  gain\ns  kN\n1  1.5\n", "it is in kN"),
        ({"column": "v(in)", "unit": "V"}, "t  v(in)\n1  1.5\n", 1.5),
        ({"unit": "m"}, '{"gain (mm)": 1.5}', "it is in mm"),
    ],
)
def test_a_printed_unit_must_be_the_outputs(tmp_path, rule, text, found):
    value = read(tmp_path, rule, text)
    assert found in value if isinstance(found, str) else value == found
