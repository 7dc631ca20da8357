"""Study files as editors save them."""

import codecs
import tomllib
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from hpcrobust import InputError, Study
from hpcrobust.study.simulator import Simulator
from hpcrobust.text import decode, printable

TEXT = """# At 25 °C
[design]
width = { range = [1, 2], unit = "µm", tolerance = "±5 %", scale = "Log" }
[simulator]
command = "solve 'a b' '>' {width}"
outputs = "gain"
timeout = "1-12:00:00"
[objective]
maximize = "gain"
measure = "Worst_Case"
[slurm]
memory = "4 GiB"
walltime = 90
"""
SAVED = {
    "plain": TEXT.encode(),
    "mark": TEXT.encode("utf-8-sig"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "utf-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 with no mark": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "windows": TEXT.encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_study(tmp_path, form):
    (tmp_path / "study.toml").write_bytes(SAVED[form])
    study = Study.from_file(tmp_path / "study.toml")
    width, simulator = study.design["width"], study.components["simulator"].simulator
    assert (width.unit, width.scale, width.tolerance.at(2)) == ("µm", "log", 0.1)
    assert (simulator.command, simulator.timeout) == (("solve", "a b", ">", "{width}"), 129_600)
    assert (study.slurm.memory, study.slurm.walltime) == (4096, 5400)
    assert (study.objective.measure, study.directory) == ("worst-case", tmp_path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[design\n", "not valid TOML: Expected ']' at the end of a table declaration (at line 1"),
        ("a = \u201cb\u201d", "Use straight quotes"),
        ('regex = "gain\\s*"', "Put text with backslashes in single quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * (2**20 + 1), "larger than the limit of 1 MiB"),
        ("", "design: is missing"),
        (TEXT.replace("maximize", "maximise"), "objective.maximise: unknown key"),
    ],
    ids=range(7),
)
def test_a_refusal_names_the_file(tmp_path, text, words):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as error:
        Study.from_file(tmp_path / "study.toml")
    assert str(error.value).startswith(f"{tmp_path / 'study.toml'}: ")
    assert words in str(error.value)


@pytest.mark.parametrize(("name", "words"), [("absent", "No such file"), (".", "Is a directory")])
def test_what_is_no_file(tmp_path, name, words):
    with pytest.raises(InputError, match=f"cannot be read: {words}"):
        Study.from_file(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("text", ["1.5", "w (µm),T (°C)\n", "-----\n*****\n×××\n", "gain=1.25\0\n"])
def test_short_and_odd_texts_keep_their_letters(text, encoding):
    assert decode(text.encode(encoding)) == text


def test_terminal_codes_are_dropped():
    assert printable("\x1b[1;31mred\x1b[0m\x07\tµ\n") == "red\tµ\n"


def test_a_command_pasted_with_no_break_spaces_is_split():
    command = "solve\u00a0--tag 'a\u00a0b' #1"
    assert Simulator(command=command, outputs="f").command == ("solve", "--tag", "a\u00a0b", "#1")


def test_a_study_pasted_with_its_markdown_fence_is_told_so(tmp_path):
    (tmp_path / "study.toml").write_text("```toml\n[design]\n```\n")
    with pytest.raises(InputError, match="Remove the ``` lines"):
        Study.from_file(tmp_path / "study.toml")


@pytest.mark.parametrize("duration", [tomllib.loads("t = 01:30:00")["t"], timedelta(minutes=90)])
def test_a_duration_without_quotes_is_read_and_stored(duration):
    data = tomllib.loads(TEXT)
    data["slurm"]["walltime"] = data["simulator"]["timeout"] = duration
    study = Study.from_dict(Study.from_dict(data).to_dict())
    assert study.slurm.walltime == study.components["simulator"].simulator.timeout == 5400


def test_other_kinds_of_number_are_stored_as_floats():
    data = tomllib.loads(TEXT) | {"design": {"width": [Decimal("0.25"), Fraction(1, 2)]}}
    assert Study.from_dict(data).to_dict()["design"] == {"width": [0.25, 0.5]}


def test_a_constant_beyond_every_float_reaches_only_the_solver():
    study = Study.from_dict(tomllib.loads(TEXT) | {"constants": {"key": 10**400, "mesh": 2}})
    assert (study.numeric_constants, study.solver_constants["key"]) == ({"mesh": 2.0}, 10**400)
