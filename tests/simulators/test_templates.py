"""Templates and side files."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_studies import shell, solve

from hpcrobust import InputError
from hpcrobust.simulators.placeholders import fill_template

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "shift-jis"]
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
Y_FROM_STDOUT = {"y": {"regex": r"y=(\S+)"}}


@pytest.mark.parametrize(
    ("template", "filled"),
    [
        ("{{x}} {{ x }}", "0.30000000000000004 0.30000000000000004"),
        ("{{x:.2e}}|{{x:6.2f}}|{{n:03d}}", "3.00e-01|  0.30|004"),
        ("{{{n}}} ${{n}} {{{n}}, 1}", "{4.0} $4.0 {4.0, 1}"),
        ("{x} ${x} {{1, 2}, {3}} {{other}} {{ {% %} }}", None),
        ("{{text}} {{flag}} {{list}}", r"\1 {{x}} true [1, 2]"),
    ],
)
def test_filling(template, filled):
    values = {"x": 0.1 + 0.2, "n": 4.0, "text": r"\1 {{x}}", "flag": True, "list": [1, 2]}
    assert fill_template(template.encode(), values).decode() == (filled or template)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_name_need_not_be_ascii(encoding):
    assert fill_template("a {{é}}".encode(encoding), {"é": 1}) == "a 1".encode(encoding)


@given(
    st.lists(st.text("ab {}$%\\\r\n\t°", max_size=8), min_size=2),
    FLOATS,
    st.sampled_from(ENCODINGS),
)
def test_only_the_placeholders_change(pieces, value, encoding):
    filled = fill_template("{{x}}".join(pieces).encode(encoding), {"x": value})
    assert filled == repr(value).join(pieces).encode(encoding)


@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"\xff\xfe\0\0"]), st.binary())
def test_any_bytes_pass_through(mark, data):
    assert fill_template(mark + data, {}) == mark + data


def test_templates_and_side_files_keep_their_places(tmp_path):
    study = tmp_path / "study"
    (study / "case/old").mkdir(parents=True)
    (study / "case/deck").write_text("y={{x}}\n")
    (study / "case/old/mesh").write_text("{{x}}\n")
    (tmp_path / "models.lib").write_text("outside\n")
    keys = {"templates": "case/deck", "files": ["case", "../models.lib"], "outputs": Y_FROM_STDOUT}
    outcome = solve(study, {"command": "cat case/deck case/old/mesh models.lib", **keys})
    assert (outcome.outputs, outcome.log_tail) == ({"y": 0.25}, "y=0.25\n{{x}}\noutside")


def test_the_command_may_be_a_template(tmp_path):
    (tmp_path / "job").write_text("#!/bin/sh\necho y={{x}}\n")
    outcome = solve(tmp_path, {"command": "./job", "templates": "job", "outputs": Y_FROM_STDOUT})
    assert outcome.outputs == {"y": 0.25}


def test_a_solver_cannot_overwrite_the_users_files(tmp_path):
    (tmp_path / "model").write_text("mine")
    solve(tmp_path, {"command": shell("echo solved > model"), "files": "model"})
    assert (tmp_path / "model").read_text() == "mine"


def test_an_old_result_among_the_side_files_is_not_read(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/y").write_text("9")
    keys = {"command": "true {x}", "files": "case", "outputs": {"y": {"file": "case/y"}}}
    assert solve(tmp_path, keys).reason == "the solver wrote no case/y"
    assert (tmp_path / "case/y").read_text() == "9"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{{x}}\n{{X}}", "deck, line 2: {{X}} is no input. Did you mean 'x'?"),
        ("{{width}}", "deck, line 1: {{width}} is no input. Valid:"),
        ("{{x:%g}}", "deck, line 1: {{x:%g}}: '%g' is no format"),
        ("{{x:99999999f}}", "is too wide"),
    ],
)
def test_a_slip_in_a_template_is_refused_by_line(tmp_path, text, words):
    (tmp_path / "deck").write_text(text)
    with pytest.raises(InputError) as error:
        solve(tmp_path, {"command": "true", "templates": "deck"})
    assert words in str(error.value)


def test_the_solvers_own_double_braces_are_no_slip(tmp_path):
    (tmp_path / "deck").write_text("{{macro}} y={{x}}")
    outcome = solve(
        tmp_path, {"command": "cat deck", "templates": "deck", "outputs": Y_FROM_STDOUT}
    )
    assert outcome.log_tail == "{{macro}} y=0.25"
