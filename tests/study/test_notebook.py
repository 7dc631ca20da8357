"""A study whose functions are those of a notebook."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest

from hpcrobust import InputError, Study
from hpcrobust.study.functions import load_function

CELL = """
import numpy as np
TABLE, NAMES = np.array([1.0, 2.0]), {"a", "b", "c"}
class Steel:
    def modulus(self):
        return GAIN * TABLE.sum()
def simulate(v, steel=Steel()):
    return {"y": steel.modulus() * v["x"] + sum(1 for _ in NAMES)}
"""


def study_of(function, folder, **more):
    tables = {"design": {"x": [0, 1]}, "objective": {"minimize": "y"}, **more}
    return Study.from_dict(tables | {"simulator": {"python": function, "outputs": ["y"]}}, folder)


def reference(folder, cell=CELL, name="cell", **variables):
    exec(compile(cell, name, "exec"), scope := {"__name__": "__main__", "GAIN": 2, **variables})
    return study_of(scope["simulate"], folder).components["simulator"].simulator.python


def test_a_function_is_saved_with_what_it_uses(tmp_path):
    assert load_function(reference(tmp_path), tmp_path)({"x": 0.5}) == {"y": 6}


def test_a_function_is_the_same_solver_until_what_it_does_changes(tmp_path):
    first = reference(tmp_path)
    assert reference(tmp_path, f"# again\n\n{CELL}", "another kernel", x=3, modulus=1) == first
    edits = [("2.0", "2.5"), ("* v", "+ v"), (".sum()", ".max()"), ('"c"', '"c", "d"')]
    others = {reference(tmp_path, CELL.replace(*edit)) for edit in edits}
    assert len({first, reference(tmp_path, GAIN=3), *others}) == 6


def test_a_function_that_cannot_be_saved_is_refused(tmp_path):
    with pytest.raises(InputError, match="'simulate' cannot be saved"):
        reference(tmp_path, GAIN=threading.Lock())


def test_numpys_values_are_taken_and_the_file_reads_back(tmp_path):
    study = study_of("s.py:f", tmp_path, constants={"order": np.int64(3), "modes": np.arange(2)})
    assert study.constants == {"order": 3, "modes": [0, 1]}
    study.to_file(path := tmp_path / "study.toml")
    assert Study.from_file(path).to_dict() == study.to_dict()
    path.write_text(f"# mine\n{path.read_text()}")
    with pytest.raises(InputError, match="force"):
        study.to_file(path)


@pytest.mark.full
def test_the_example_notebook_in_a_real_kernel(tmp_path):
    import nbclient
    import nbformat

    book = nbformat.read(Path(__file__).parents[2] / "examples/notebook.ipynb", 4)
    nbclient.NotebookClient(book, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in book.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    shown = json.dumps(outputs)
    for words in ("<progress", "20 of 20", "Best worst case of mass", "image/png", "<th>Scenario"):
        assert words in shown
    assert "def beam(v)" in (tmp_path / "beam.html").read_text()
