"""Columns of the tables that solvers print. The samples are made up, in each solver's layout."""

import random
import tracemalloc

import pytest
from solver_output import read_column as read

HISTORY = "iter  residual  drag\n100  2.1e-03  0.0391\n200  4.0e-05  0.0342\n"
CSV = "iter,drag,lift\n100,0.0391,0.512\n200,0.0342,0.538\n"
FIRST, LAST = HISTORY.rsplit("200", 1)[0], "200  4.0e-05  0.0342\n"
COMSOL = "% Model:              sink.mph\n% Description:        drag\n"
NGSPICE = """\
No. of Data Rows : 3
                          filter
                          AC Analysis  Tue Mar  4 09:41:00  2025
------------------------------------------------------------
Index   frequency       vdb(out)        v(in)
------------------------------------------------------------
0\t1.000000e+01\t-1.00000e+00\t9.9e-01,\t-6.2e-03\t
1\t1.000000e+02\t-2.00000e+00\t9.9e-01,\t-6.2e-03\t
\f
Index   frequency       vdb(out)        v(in)
------------------------------------------------------------
2\t1.000000e+03\t-3.00000e+00\t9.9e-01,\t-6.2e-03\t
\f
------------------------------------------------------------
Index   frequency       vp(out)         vm(out)
------------------------------------------------------------
0\t1.000000e+01\t-7.00000e+00\t1.000000e+00\t

Total analysis time (seconds) = 0.001
"""
LAYOUTS = {
    "comsol probes": (
        COMSOL + "% Time (s)               Temperature (K), Point Probe 1 Total heat rate (W)\n"
        "0                        293.15                         0\n"
        "60                       341.27                         18.62\n",
        {"Temperature (K), Point Probe 1": [293.15, 341.27], "Total heat rate": [0, 18.62]},
    ),
    "comsol data": (
        COMSOL + "% x                       solid.mises (N/m^2) @ t=30 solid.mises (N/m^2) @ t=60\n"
        "12.5                     1.062E8                  2.125E8\n",
        {"solid.mises (N/m^2) @ t=60": [2.125e8], "x": [12.5]},
    ),
    "comsol with no units": (
        "% Parameter value of the sweep Largest stress in the part drag\n"
        "1                              2                          3\n",
        {"Largest stress in the part": [2], "drag": [3]},
    ),
    "comsol csv": (
        '% Model,a.mph\n% Table,drag\n% t (s),"T (K), Point: (1, 2)",drag (N)\n0,293,1\n1,300,2\n',
        {"T (K), Point: (1, 2)": [293, 300], "drag": [1, 2]},
    ),
    "fluent report": (
        '"lift-rfile"\n"Time Step" "lift etc.."\n("Time Step" "lift" "flow-time")\n'
        "1 0.512 0.01\n2 0.538 0.02\n",
        {"lift": [0.512, 0.538], "Time Step": [1, 2]},
    ),
    "fluent transcript": (
        "  iter  continuity          cd     time/iter\n"
        "     1  1.0000e+00  3.9100e-02  0:00:14  149\n"
        " reversed flow in 12 faces on pressure-outlet 5.\n"
        "     2  4.8210e-01  3.5000e-02  0:00:28  148\n\n"
        "  iter  continuity          cd     time/iter\n"
        "!    3 solution is converged\n"
        "     3  9.9000e-04  3.4200e-02  0:00:27  147\n",
        {"cd": [0.0391, 0.035, 0.0342]},
    ),
    "lammps": (
        "thermo_style custom step temp press\nrun 1000\n"
        "Per MPI rank memory allocation (min/avg/max) = 3.2 | 3.2 | 3.2 Mbytes\n"
        "Step Temp Press\n0 300 1520.3318\n"
        "SHAKE stats (type/ave/delta) on step 500\n  1 0.97 1.2e-06\n  2 1.09 3.4e-06\n"
        "500 298.41172 12.660214\nWARNING: Dihedral problem (src/dihedral.cpp:93)\n"
        "1000 300.2 1.0417\nLoop time of 3.12 on 4 procs for 1000 steps with 864 atoms\n\n"
        "  Energy initial, next-to-last, final =\n   -4310.2 -4312.9 -4312.9\n",
        {"Press": [1520.3318, 12.660214, 1.0417]},
    ),
    "lammps with another style": (
        "  Step   Temp   Press\n  0   300   1520.3\n  500   298.4   12.66\n"
        "  Step   Press   Volume\n  500   12.66   11852.7\n  1000   1.0417   11870.1\n",
        {"Press": [12.66, 1.0417], "Temp": [300, 298.4]},
    ),
    "openfoam coefficients": (
        "# Force coefficients\n# dragDir : (1 0 0)\n#\n# Time    \tCd       \tCd(f)   \tCl\n"
        "1    \t0.44\t0.3\t0.1\n2    \t0.41\t0.2\t0.09\n",
        {"Cd": [0.44, 0.41], "Cd(f)": [0.3, 0.2]},
    ),
    "openfoam force": (
        "# CofR : (0 0 0)\n"
        "# Time    \t(total_x total_y total_z)\t(pressure_x pressure_y pressure_z)\n"
        "1    \t(1 2 3)\t(4 5 6)\n",
        {"total_y": [2], "pressure_z": [6], "Time": [1]},
    ),
    "openfoam forces": (
        "# Time   forces(pressure viscous)\tmoments(pressure viscous)\n"
        "1\t((1 2 3) (4 5 6)) ((7 8 9) (10 11 12))\n",
        {"forces_viscous_x": [4], "moments_pressure_z": [9]},
    ),
    "openfoam probes": (
        "# Probe 0 (1 0 0)\n# Probe 1 (2 0.5 0)\n#   Probe     0     1\n#    Time\n"
        "   1   -0.125   0.5\n   2   -0.25   0.75\n",
        {"1": [0.5, 0.75], "0": [-0.125, -0.25]},
    ),
    "openfoam vector probes": (
        "# Probe 0 (1 0 0)\n# Time   0   1\n  1   (3 4 0)   (0 0 2)\n",
        {"0_y": [4], "1_z": [2]},
    ),
    "tecplot history": (
        'TITLE = "drag"\nVARIABLES = "Iteration","C L"\n"drag"\nZONE T= "history"\n'
        "0, 0.1, 0.5\n1, 0.2, 0.4\n",
        {"C L": [0.1, 0.2], "drag": [0.5, 0.4], "Iteration": [0, 1]},
    ),
    "tecplot wrapped points": (
        'VARIABLES = X, Y, P\nZONE T="a", I=1\n7 8 9\nZONE T="b", I=2, F=POINT\n1 2\n3\n4 5\n6\n',
        {"P": [3, 6]},
    ),
    "tecplot blocks": (
        'VARIABLES = "X" "P"\nZONE I=3\n DATAPACKING=BLOCK\n1 2\n3 2*0.5\n6\n',
        {"P": [0.5, 0.5, 6], "X": [1, 2, 3]},
    ),
    "tecplot mesh": (
        'VARIABLES = "X" "Y" "P"\nZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n'
        "0 0 4\n1 0 5\n0 1 6\n1 2 3\n",
        {"P": [4, 5, 6]},
    ),
    "ngspice print": (NGSPICE, {"vdb(out)": [-1, -2, -3], "vp(out)": [-7]}),
    "ngspice wrdata": (
        " frequency  vdb(out)  frequency  vp(out) \n 1e+01 -1.5  1e+01 -6.2 \n",
        {"vp(out)": [-6.2], "frequency": [10]},
    ),
    "bars": (
        "+------------------+\n|  Iter|    CD|   CL|\n+------------------+\n|     0|  0.04|  0.5|\n"
        "|     1|  0.03|  0.6|\n\n----- Solver Exit -----\n|  File|  Name|\n",
        {"CD": [0.04, 0.03]},
    ),
    "units and text": (
        "time\tcase\tdrag\tnote\ns\t\tN\n1\twing a\t0.5\n2\twing b\t0.25\tat last\n",
        {"drag": [0.5, 0.25]},
    ),
    "a logger's prefix": ("INFO: iter drag\nINFO: 1 0.5\nINFO: 2 0.25\n", {"drag": [0.5, 0.25]}),
    "numpy": ("# t drag\n1.0,0.5\n2.0,0.25\n", {"drag": [0.5, 0.25]}),
    "named rows": ("load case   drag\ncruise low   0.5\nclimb   0.25\n", {"drag": [0.5, 0.25]}),
    "quoted headings": (
        '"note"\t"drag"\t"case"\n\t0.5\twing\ntook a while\t0.25\t\n',
        {"drag": [0.5, 0.25]},
    ),
    "empty lines": ("case,drag\nwing,0.5\n\ntail,250\n", {"drag": [0.5, 250]}),
    "words as a heading": ("time to failure\n-----\n0.5\n", {"time to failure": [0.5]}),
    "case before unit": ("t  T (K)\n1  300\n", {"T": [300], "t": [1]}),
    "comsol, once it turns complex": (
        "% f (GHz)    Z (ohm)    S11 (dB)\n0    50.01    -80\n1    48.2-3.1i    -28.3\n",
        {"S11": [-80, -28.3]},
    ),
    "beside suffixes": ("volt  amps  n\n0.  0.  1\n500.0m  12.3u  2\n", {"n": [1, 2]}),
    "magnitudes": ("f,|S11|,|S21|\n1,0.1,0.9\n2,0.2,0.8\n", {"|S21|": [0.9, 0.8]}),
    "meep": (
        "harminv0:, frequency, Q, |amp|, amplitude\nharminv0:, 0.12, 67.2, 0.005, -0.4+0.2i\n"
        "harminv0:, 0.15, 284.5, 0.03, 0.2-0.1i\nrun 0 finished at t = 300.0 (4800 timesteps)\n",
        {"Q": [67.2, 284.5], "|amp|": [0.005, 0.03]},
    ),
    "mpb": (
        "tefreqs:, k index, te band 1\nSolving for bands 1 to 1...\ntefreqs:, 1, 0.5\n"
        "solve_kpoint (0.5,0,0):\ntefreqs:, 2, 0.4\n"
        "tmfreqs:, k index, tm band 1\ntmfreqs:, 1, 0.3\ntmfreqs:, 2, 0.2\n",
        {"te band 1": [0.5, 0.4], "tm band 1": [0.3, 0.2]},
    ),
    "spice measures": (
        "$DATA1 SOURCE='HSPICE'\n.TITLE '* a'\n tr  tf\n tpd  alter#\n 1  2\n 3  1\n 4  5\n 6  2\n",
        {"tr": [1, 4], "tpd": [3, 6]},
    ),
    "rows of a matrix": (
        "!f A11 A12\n! A21 A22\n!\n1 11 12\n 21 22\n2 13 14\n 23 24\n",
        {"A21": [21, 23], "A12": [12, 14]},
    ),
    "no last line end": ("t drag\n1 0.50\n2 0.25", {"drag": [0.5, 0.25]}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_read_as_it_comes(tmp_path, layout):
    text, columns = LAYOUTS[layout]
    for column, values in columns.items():
        assert read(tmp_path, text, column) == values[-1]
        assert read(tmp_path, text, column, size=len(values)) == values


@pytest.mark.parametrize(
    "text",
    [
        HISTORY + "\nrank  cells  seconds\n0  51200  12.5\n1  50944  12.9\n",
        HISTORY + "rank cells seconds\n0 51200 12.5\n",
        HISTORY + "cells   faces   seconds\n51200  102400  12.5\n",
        HISTORY + "iter  lift  moment\n300  0.53  0.01\n",
        HISTORY + "\nTimings per rank:\n0 51200 12.5\n",
        HISTORY + "\nphase   DRAG\nsolve   12.5\n",
        HISTORY + "Elapsed time: 12.5\n",
        HISTORY + "200 iterations 12.5\n864 atoms total\n",
        HISTORY + "Max  2.1e-03  0.0391\n",
        HISTORY + "Averages:\n150  1.0e-03  0.0366\n",
        HISTORY + "The drag has converged\ndrag = 9\n********************\n",
        CSV + "\nrank,seconds\n0,12.5\n1,12.9\n",
        CSV + "rank,cells,seconds\n300,51200,12.5\n",
        CSV + "# wall time,12.5\n",
        CSV + "mean,0.03665,0.525\n",
        CSV + "#300,0.02,0.5\n",
        FIRST + "WARNING: slow convergence\n" + LAST,
        FIRST + "Writing restart file\n" + LAST,
        FIRST + "Adapting mesh, please wait\n" + LAST,
        FIRST + "mesh adapted, carrying on\n" + LAST,
        FIRST + "Writing drag file\n" + LAST,
        FIRST + "\nzone  area\n1  2.5\n2  3.5\n\n" + LAST,
        "Solving for drag\niter  drag\n1  9\n2  8\n\n" + HISTORY,
    ],
    ids=lambda text: repr(text[-30:]),
)
def test_what_surrounds_a_table_is_no_data(tmp_path, text):
    assert read(tmp_path, text, "drag") == 0.0342
    assert read(tmp_path, text, "drag", size=2) == [0.0391, 0.0342]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CSV + "300,0.0", "line 4: the row '300,0.0' is incomplete"),
        (HISTORY + "300  1.0e-05  0.03", "line 4: the last row seems cut short"),
        (HISTORY + "300  1.0e-05-0.0333\n", "incomplete or broken"),
        (HISTORY + "300*********  0.0333\n", "incomplete or broken"),
        (HISTORY + "300  1.0e-05  0.0333  restarted\n", "incomplete or broken"),
        (HISTORY + "300 solution diverged\n", "incomplete or broken"),
        (HISTORY + "300  NaN  NaN\n", "it is NaN"),
        (HISTORY + "300  1.0e+30  ******\n", "line 4: '******' is not a number"),
        (HISTORY + "300  1.0e+30  diverged\n", "'diverged' is not a number"),
        (HISTORY + "second pass begins\n100  1.0e-05  0.0333\n", "line 5: it is unclear whether"),
        (HISTORY + "--------\n900  2.1e-03  0.0733\n", "it is unclear whether"),
        (HISTORY + "iter  residual  drag\n", "line 4: there is no row"),
        ("iter  residual  drag\n\nrank  cells  seconds\n0  51200  12.5\n", "there is no row"),
        ("time step drag\n1 0.5\n", "there is no row with a cell for each heading"),
        ("patch  drag\nwing  0.03\ntail  0.01\nTotal  0.04\n", "ends in a summary"),
        (HISTORY + "\nstat  drag\nmean  0.036\nmax  0.039\n", "ends in a summary"),
        ("patch  drag\nwing  0.03\ntail  0.01\nMax  0.03\n", "ends in a summary"),
        (HISTORY + "iter limit raised\n300  1.0e-05  0.0333\n", "it is unclear whether"),
        (HISTORY + "Sum of forces:\n300  1.0e-05  0.0333\n", "it is unclear whether"),
        ("t  drag  drag\n1  2  3\n", "several columns are called 'drag'"),
        ("Index  drag\n0\t9.9e-01,\t-6.2e-03\n", "is complex"),
        ("f  drag\n0  50.01\n1  48.2-3.1i\n", "line 3: '48.2-3.1i' is complex"),
        ("volt  drag\n0.  0.\n500.0m  12.3u\n", "line 3: '12.3u' is not a number: print it with"),
        ("t,drag\n0,0\n1,12.3 mN\n", "line 3: '12.3 mN' is not a number"),
        ("t  drag\n0  1e-11\n1  <1e-12\n", "line 3: '<1e-12' is not a number"),
        (HISTORY + "300  restarted\n", "line 4: the row '300  restarted' is incomplete"),
        (HISTORY + "WARNING: step cut\n230  1.0e-05\n", "line 5: the row"),
        ("drag  b\n1 2 3\n4 5\n", "there is no row"),
        ("a b c\ndrag e\n1 2 3\n4 5\n6 7 8\n", "line 5: the last row of 5 values is cut short"),
        ('VARIABLES = "t" "drag"\nZONE I=3\n1 2\n3 4\n', "zone at line 2 is cut short"),
        ('VARIABLES = "t" "drag"\nZONE F=BLOCK\n1 2\n3 4\n', "is in blocks"),
    ],
    ids=lambda case: repr(case[-24:]),
)
def test_a_doubtful_end_is_refused_with_its_cause(tmp_path, text, words):
    assert words in read(tmp_path, text, "drag")


LOG_LINES = [
    *("", "-" * 30, "Writing restart file", "WARNING: 3 cells are skewed", "mesh update done"),
    *("Elapsed time: 12.5", "# wall time,12.5", "Updating drag monitor", "12 faces reversed"),
    *("Courant number mean: 0.1 max: 0.9", "checkpoint 7 saved", "drag = 7.5", "flush io buffers"),
    *("Adapting mesh, please wait", "Step rejected.  Trying again", "iter limit raised", "Total:"),
]
FOOTERS = ["mean", "Max", "Total", "Std dev"]


def random_output(rng):
    """A solver's output, and where in it each true drag ends and its line does."""
    separator = rng.choice([" ", "   ", "\t", ",", ", ", ";", " | "])
    form = rng.choice(["{:.4f}", "{:.6e}", "{:14.5E}"])
    step, scale = rng.choice([1, 10, 0.25]), 10 ** rng.uniform(-2, 4)
    columns = rng.sample(["lift", "residual", "moment"], rng.randint(0, 3))
    columns.insert(place := rng.randint(0, len(columns)), "drag")

    def cells(count):
        return [form.format(scale * rng.uniform(0.5, 2)) for _ in range(count)]

    def other_table():
        names = rng.sample(["cells", "seconds", "memory", "faces"], rng.randint(1, 4))
        rows = [[str(i), *cells(len(names))] for i in range(rng.randint(1, 3))]
        lines = [""] * rng.randint(0, 1) + [separator.join(r) for r in [["rank", *names], *rows]]
        # With nothing after it, row 3 of ours would be its row 3 too, and no reader could tell.
        return lines + [""] * (step == 1)

    def noise(most, tables):
        blocks = [
            other_table() if rng.random() < tables else [rng.choice(LOG_LINES)]
            for _ in range(rng.randint(0, most))
        ]
        return "".join(f"{line}\n" for block in blocks for line in block)

    header = separator.join(["iter", *columns]) + "\n"
    text, drags = noise(3, 0.3) + header, []
    for index in range(1, rng.randint(2, 8)):
        row = [str(index * step), *cells(len(columns))]
        end = len(text) + len(separator.join(row[: place + 2]))
        drags.append((len(text), end, float(row[place + 1])))
        text += separator.join(row) + "\n"
        text += noise(2, 0.1) if rng.random() < 0.25 else ""
    if rng.random() < 0.3:
        text += separator.join([rng.choice(FOOTERS), *cells(len(columns))]) + "\n"
    return text + noise(4, 0.4), drags


def test_a_table_among_noise_gives_its_last_value_or_a_refusal(tmp_path):
    refused = 0
    for seed in range(CASES := 600):
        text, drags = random_output(random.Random(seed))
        last, whole = (read(tmp_path, text, "drag", size=size) for size in (None, len(drags)))
        assert isinstance(last, str) or last == drags[-1][2], (seed, text)
        assert isinstance(whole, str) or whole == [drag for *_, drag in drags], (seed, text)
        refused += isinstance(last, str)
    assert refused < 0.1 * CASES


def test_a_table_cut_anywhere_gives_its_last_whole_value_or_a_refusal(tmp_path):
    for seed in range(300):
        rng = random.Random(seed)
        text, drags = random_output(rng)
        for cut in rng.sample(range(len(text)), 8):
            # Cut within its only value, a table is byte for byte a whole one with a shorter value.
            if drags[0][0] < cut < drags[0][1]:
                continue
            written = [drag for _, end, drag in drags if end <= cut]
            value = read(tmp_path, text[:cut], "drag")
            assert isinstance(value, str) or [value] == written[-1:], (seed, text[:cut])


@pytest.mark.parametrize(
    ("row", "after"),
    [
        ("{}  2.5e-03  0.5\n", ""),
        ("{}  2.5e-03  0.5\nWARNING: skewed cell\n", ""),
        (
            "iter  residual  drag\n{0}  2.5e-03  0.5\n" + "{0}  2.5e-03  0.5\n" * 3,
            "rank  cells  seconds\n" + "0  1  2\n" * 5_000,
        ),
        ("{}  2.5e-03  0.5\n", "Cleaning up\n" * 30_000),
    ],
    ids=["plain", "warnings", "repeated header", "long footer"],
)
def test_a_long_log_is_read_in_little_memory(tmp_path, monkeypatch, row, after):
    monkeypatch.setattr("hpcrobust.simulators.logs.WINDOW_BYTES", 2**13)
    rows = "".join(map(row.format, range(12_000)))
    text = f"iter  residual  drag\n{rows}12000  2.5e-03  0.25\n{after}"
    read(tmp_path, text[:200], "drag")  # so that first imports and compiled patterns do not count
    (tmp_path / "out").write_text(text)
    tracemalloc.start()
    try:
        assert read(tmp_path, None, "drag") == 0.25
        assert tracemalloc.get_traced_memory()[1] < 200_000  # the texts have 250 kB to 1.3 MB
    finally:
        tracemalloc.stop()
