"""Arrays in the files of NumPy, MATLAB, HDF5, JSON, Touchstone and SPICE, and in several files."""

import json
import pickle
import shutil
import subprocess

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from hpcrobust import InputError, Study
from hpcrobust.simulators import check_runnable
from hpcrobust.simulators.outputs import read_outputs
from hpcrobust.study.axes import Axis
from hpcrobust.study.simulator import Simulator

F = np.linspace(1, 3, 9)


def read(folder, file, points=F, unit="GHz", **keys):
    """The output, or else why there is none."""
    axes = {} if points is None else {"f": Axis(values=list(points), unit=unit)}
    simulator = Simulator(outputs={"s": {"file": file, **({"axis": "f"} if axes else {}), **keys}})
    outputs, misses = read_outputs(simulator, folder, axes)
    return misses["s"].problem if misses else simulator.outputs["s"].natural(outputs["s"])


def write_hdf5(path, f, s, **options):
    with h5py.File(path, "w", **options) as file:
        file["drop/f"], file["drop/T"] = 1e9 * f, s
        file["drop/f"].attrs["units"] = "Hz"


def write_matlab_hdf5(path, f, s):
    pairs = np.rec.fromarrays([s.real, s.imag], names="real,imag") if s.dtype == complex else s
    write_hdf5(path, f[None], pairs[None], userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_json(path, document):
    path.write_text(
        json.dumps(
            document,
            default=lambda z: (
                {"re": z.real.tolist(), "im": z.imag.tolist()} if np.iscomplexobj(z) else z.tolist()
            ),
        )
    )


WRITERS = {
    "a.npz": lambda p, f, s: np.savez(p, **{"drop/f": f, "drop/T": s}),
    "packed.npz": lambda p, f, s: np.savez_compressed(p, **{"drop/f": f, "drop/T": s[:, None]}),
    "a.mat": lambda p, f, s: savemat(p, {"drop": {"f": f, "T": s}}),
    "packed.mat": lambda p, f, s: savemat(
        p, {"drop": {"f": f, "T": s}}, do_compression=True, oned_as="column"
    ),
    "new.mat": write_matlab_hdf5,
    "a.h5": write_hdf5,
    "hdf5.out": write_hdf5,
    "a.json": lambda p, f, s: write_json(p, {"drop": {"f": f, "T": s}}),
    "records.json": lambda p, f, s: write_json(
        p, {"drop": [{"f": x, "T": np.array(y)} for x, y in zip(f, s, strict=True)]}
    ),
}


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("file", WRITERS)
def test_what_was_written_reads_back_and_what_is_cut_fails(tmp_path, file, is_complex):
    rng, path = np.random.default_rng(0), tmp_path / file
    keys = {"column": "drop/T", "axis_column": "drop/f", "complex": is_complex}
    for order in (1, -1):
        s = (
            rng.standard_normal((9, 2))
            @ [1, 1j if is_complex else 0]
            * 10.0 ** rng.integers(-30, 30)
        )
        WRITERS[file](path, F[::order], s[::order])
        assert read(tmp_path, file, **keys) == s.tolist()
    whole = path.read_bytes()
    for length in rng.integers(0, 0.9 * len(whole), 5):
        path.write_bytes(whole[:length])
        assert isinstance(read(tmp_path, file, **keys), str)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"column": "R"}, "there is no array 'R'. The file holds f (9,), field (9, 2), z (9,)"),
        ({"column": "field"}, "'field' has the shape (9, 2), and a vector of 9 is needed"),
        ({"column": "f", "points": None}, "and one number is needed"),
        ({"column": "z"}, "it is complex: give the output `complex = true`"),
        ({"column": "objects"}, "allow_pickle"),
    ],
)
def test_a_wrong_array_is_named(tmp_path, keys, words):
    np.savez(tmp_path / "a.npz", f=F, field=np.ones((9, 2)), z=1j * F, objects=np.array([{}] * 9))
    assert words in read(tmp_path, "a.npz", **keys)


def test_a_huge_array_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("s", (10**12,), "f8", chunks=(1000,))
    assert "and the limit is 500,000" in read(tmp_path, "a.h5")


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(
    ("ports", "form", "unit"),
    [(1, "ri", "Hz"), (2, "ma", "kHz"), (3, "db", "MHz"), (11, "ri", "GHz")],
)
def test_touchstone_reads_back(tmp_path, ports, form, unit, version):
    import skrf

    s = np.random.default_rng(ports).standard_normal((9, ports, ports, 2)) @ [1, 1j]
    network = skrf.Network(f=F, f_unit="GHz", s=s)
    network.frequency.unit = unit
    text = network.write_touchstone("a", form=form, version=version, return_string=True)
    (path := tmp_path / f"a.s{ports}p").write_text(text)
    keys = {"column": "S11_1" if ports > 9 else f"S{ports}1", "complex": True}
    assert read(tmp_path, path.name, **keys) == pytest.approx(s[:, -1, 0])
    assert read(tmp_path, path.name, 299.792458 / F, "mm", **keys) == pytest.approx(s[:, -1, 0])
    assert "give the axis 'f' its unit" in read(tmp_path, path.name, unit="", **keys)
    path.write_text(text[: text.rindex("\n", 0, -20) + 12])
    assert isinstance(read(tmp_path, path.name, **keys), str)


class Mark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("file", ["a.s2p", "a.npz", "a.mat"])
def test_a_pickle_is_never_loaded(tmp_path, file):
    (tmp_path / file).write_bytes(pickle.dumps(Mark(tmp_path / "ran")))
    assert isinstance(read(tmp_path, file, column="S21"), str)
    assert not (tmp_path / "ran").exists()


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.full
@pytest.mark.parametrize("filetype", ["binary", "ascii"])
def test_ngspice_raw_files_read_back(tmp_path, filetype):
    deck = "rc\nV1 a 0 2 AC 1\nR1 a b 1k\nC1 b 0 100n\nR2 a c 1k\nR3 c 0 1k\n"
    deck += f".options filetype={filetype}\n"
    path, keys = (
        tmp_path / "rc.raw",
        {"column": "v(b)", "axis_column": "frequency", "complex": True},
    )

    def simulate(analyses):
        (tmp_path / "rc.cir").write_text(f"{deck}{analyses}\n.end\n")
        subprocess.run(
            ["ngspice", "-b", "-r", path, "rc.cir"], cwd=tmp_path, check=True, capture_output=True
        )

    simulate(".op\n.ac lin 9 1k 3k")
    assert read(tmp_path, path.name, unit="kHz", **keys) == pytest.approx(
        1 / (1 + 0.2j * np.pi * F)
    )
    assert read(tmp_path, path.name, None, column="V(c)") == 1
    path.write_bytes(path.read_bytes()[:-3])
    assert "cut short" in read(tmp_path, path.name, None, column="v(c)")
    simulate(".tran 0.1m 3m")
    assert read(tmp_path, path.name, unit="ms", column="v(c)", axis_column="time") == [1] * 9


def test_a_study_that_needs_the_extra_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcrobust.tables.formats.find_spec", lambda name: None)
    simulator = {"command": "true {x}", "outputs": {"y": {"file": "a.h5"}}}
    tables = {"design": {"x": [0, 1]}, "simulator": simulator, "objective": {"minimize": "y"}}
    with pytest.raises(InputError, match=r"pip install 'hpcrobust\[formats\]'"):
        check_runnable(Study.from_dict(tables, tmp_path))


def test_a_star_reads_files_as_one_and_the_later_holds(tmp_path):
    parts = {
        "0": "1 1\n2 2\n3 3\n4 4.00\n5",
        "2.5": "",
        "9": "3 30\n4 40\n5 50\n",
        "10": "5 500\n6 600\n",
    }
    for start, rows in parts.items():
        (tmp_path / start).mkdir()
        (tmp_path / start / "p").write_text(f"# Time p\n{rows}")
    assert read(tmp_path, "*/p", [2, 3, 5, 6], column="p", axis_column="Time") == [2, 30, 500, 600]
    assert read(tmp_path, "*/p", None, column="p") == 600
    assert read(tmp_path, "*/p", None, regex=r"^3 (\S+)") == 30
    assert read(tmp_path, "*/q", None) == "the solver wrote no */q"
