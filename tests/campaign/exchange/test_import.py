"""Earlier results come in whole, once, and only when their meaning is clear."""

import csv

import pytest
from small_studies import command

from hpcrobust import Optimizer, Study
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign

SINGLE = """
[design]
gap = { range = [1, 2], unit = "µm", scale = "log" }
[uncertain]
depth = [0, 1]
etch = { range = [-0.1, 0.1], shifts = { gap = 1 } }
[constants]
light = 0.635
label = "=café"
[simulator]
outputs = ["gain", "loss"]
[objective]
maximize = "gain"
[run]
budget = 12
"""
SYSTEM = """
[design]
g1 = [1, 2]
g2 = [1, 2]
depth = [0, 1]
[constants]
light = 0.635
label = "=café"
[components.coupler]
inputs = ["gap", "depth"]
outputs = ["gain", "loss"]
uses = { outer = { gap = "g1" }, inner = { gap = "g2" } }
[components.bend]
inputs = ["depth"]
outputs = ["loss"]
[objective]
maximize = "outer.gain * inner.gain - loss"
"""
HEADER = "gap,depth,gain,loss\n"
RUNS = [
    ("coupler", {"gap": 1.1 + 0.1, "depth": 1 / 3}, {"gain": 1e-300, "loss": -1234.0}),
    ("coupler", {"gap": 1.234, "depth": 0.5}, None),
    ("bend", {"depth": 2 / 3}, {"loss": 0.1 + 0.2}),
    ("bend", {"depth": 0.0}, None),
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def bring(tmp_path, capsys):
    """Import a table's text, or else a path, into new.campaign."""

    def run(source, study=SINGLE, options=""):
        (tmp_path / "new.toml").write_text(study, encoding="utf-8")
        if "\n" in source:
            (tmp_path / "sweep.csv").write_text(source, encoding="utf-8")
            source = "sweep.csv"
        return command(capsys, f"import new.toml {source} {options}")

    return run


def stored(folder="new.campaign"):
    return [(row.component, row.inputs, row.outputs or None) for row in Campaign.read(folder).rows]


def old_campaign(folder, text, runs):
    """A campaign with these runs, and one more that is still pending."""
    (folder / "old.toml").write_text(text, encoding="utf-8")
    with edit_campaign("old.campaign", Study.from_file("old.toml")) as campaign:
        campaign.store.add_imported(runs)
        campaign.store.commit([campaign.store.new_row(99, *runs[0][:2], "proposed")])


def as_simulator(runs):
    return [("simulator", *run[1:]) for run in runs]


def test_a_sweep_comes_in_once(bring):
    sweep = (
        "Run;GAP (um);Depth;gain;loss;Note\n1;1,5;0;2;3;a\n2;7;0,5;failed;;\n3;1;1;NaN;1;\n4;;;;;\n"
    )
    printed = bring(sweep)
    assert printed.status == 0
    assert "Imported 3 result(s) into new.campaign (2 failed)" in printed.out
    assert "Left out columns that this study lacks: Note, Run." in printed.out
    expected = [
        ("simulator", {"gap": 1.5, "depth": 0}, {"gain": 2, "loss": 3}),
        ("simulator", {"gap": 7, "depth": 0.5}, None),
        ("simulator", {"gap": 1, "depth": 1}, None),
    ]
    assert stored() == expected
    assert {row.origin for row in Campaign.read("new.campaign").rows} == {"imported"}
    assert "had 3 of them already" in bring(sweep).out
    assert bring(HEADER + "1.5,0,2,3\n1.25,0,4,5\n").status == 0
    assert stored() == [*expected, ("simulator", {"gap": 1.25, "depth": 0}, {"gain": 4, "loss": 5})]


def test_imported_runs_stand_in_for_the_initial_design(bring):
    study = "design.x = [0, 1]\nsimulator.outputs = 'y'\nobjective.minimize = 'y'"
    bring("x,y\n" + "".join(f"{i / 5},{(i / 5 - 0.33) ** 2}\n" for i in range(-1, 7)), study)
    campaign = Campaign.read("new.campaign")
    assert campaign.recommendation.design["x"] == pytest.approx(0.33, abs=0.02)
    initial_design = [trial.inputs for trial in Optimizer(campaign.study).ask(4)]
    assert campaign.optimizer().ask()[0].inputs not in initial_design


def test_rows_outside_the_ranges_are_kept_with_a_warning(bring):
    assert "Every 'gap' lies outside [1, 2]" in bring(HEADER + "2.5,0,2,3\n").out
    assert stored()[0][1]["gap"] == 2.5


@pytest.mark.parametrize("gaps", [[1500], [0.0012, 0.0017], [1.2, 1.5, 0.0017], [0.12, 0.2]])
def test_inputs_of_another_size_need_their_unit(bring, gaps):
    rows = "".join(f"{gap},0.5,2,3\n" for gap in gaps)
    assert "seems to be in another unit" in bring(HEADER + rows).err
    bring(HEADER.replace("gap", "gap (um)") + rows)
    assert len(stored()) == len(gaps)


def test_an_output_has_the_unit_of_its_objective(bring):
    study = SINGLE.replace('maximize = "gain"', 'maximize = "gain"\nunit = "m"')
    assert "'gain' is in mm" in bring("gap,depth,gain (mm),loss\n1,0,2,3\n", study).err


@pytest.mark.parametrize(
    ("heading", "cells", "failed"),
    [
        ("sim_ended", ("True", "False"), 0),
        ("kill_sent", ("0", "1"), 0),
        ("Job State", ("COMPLETED", "PREEMPTED"), 0),
        ("attributes/run_status", ("RunStatus.FINISHED", "RunStatus.KILLED"), 0),
        ("Converged?", ("yes", "no"), 1),
        ("exit code", ("0:0", "137:0"), 1),
    ],
)
def test_a_row_that_another_tool_marks_is_no_result(bring, heading, cells, failed):
    bring("gap,depth,gain,loss,{}\n1,0,2,3,{}\n2,0,0,0,{}\n".format(heading, *cells))
    assert [outputs for *_, outputs in stored()] == [{"gain": 2, "loss": 3}] + [None] * failed


@pytest.mark.parametrize("separator", [",", " "])
def test_a_choice_is_neither_a_comment_nor_a_summary(bring, separator):
    study = 'design.k.choices = ["M3", "#4-40", "mean"]\ndesign.x = [1, 2]\n'
    study += 'simulator.outputs = ["y"]\nobjective.minimize = "y"'
    bring("k,x,y\nm3,1,1\n#4-40,2,3\n#M3,1,9\nmean,1.5,2\n".replace(",", separator), study)
    assert [inputs["k"] for _, inputs, _ in stored()] == ["M3", "#4-40", "mean"]


def test_spectra_are_known_again_however_their_numbers_are_spelt(bring):
    study = "design.x = [1, 2]\naxes.f = { range = [1, 500], count = 500 }\n"
    study += 'simulator.outputs.y.axis = "f"\nobjective.minimize = "max(y)"'
    rows = [[1 + n / 11, *((2 + n + i / 7) ** 0.5 for i in range(500))] for n in range(5)]
    for digits, heading in ((17, "y[f={}]"), (15, "y[f={}.0]"), (10, "y[f = {:.3E}]")):
        header = ",".join(["x", *map(heading.format, range(1, 501))])
        table = "\n".join([header, *(",".join(f"{v:.{digits}g}" for v in row) for row in rows)])
        assert not bring(table, study).err
    assert len(stored()) == 5


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("gap,dept,gain,loss\n1,0,2,3\n", "row 1: the header has no column 'depth'. Did you mean"),
        (HEADER, "there is nothing to import"),
        (HEADER + "1,0,2,3\n\n2,0,x,3\n", "row 4: column 'gain': 'x' is not a number"),
        (HEADER + "1,0,2,3\n2,0,,3\n", "row 3: 'gain' is empty. If the run failed, write"),
        (HEADER + "1,0,2,3\n,0,2,3\n", "row 3: 'gap' is empty"),
        (HEADER + "1,nan,2,3\n", "row 2: the input 'depth' is nan"),
        (HEADER + '1.5,0,"1,234",3\n', "row 2: column 'gain': '1,234' could mean 1.234 or 1234"),
        (HEADER + "0,0,2,3\n", "row 2: 'gap' has a log scale"),
        (HEADER + "1,0,2,3\n1,0,2.5,3\n", "row 3: it has the inputs of row 2, but 'gain' is 2.5"),
        ("gap [nm],depth,gain,loss\n1,0,2,3\n", "'gap' is in nm, and the study has it in µm"),
        (HEADER + "nm,,dB,dB\n1,0,2,3\n", "'gap' is in nm"),
        ("run," + HEADER + "a,1,0,2,3\nMean,2,0,2,3\n", "row 3: it looks like a summary"),
        (
            "light," + HEADER + "0.635,1,0,2,3\n1.55,2,0,2,3\n",
            "row 3: 'light' was 1.55 and is 0.635",
        ),
        ("etch," + HEADER + "0,1,0,2,3\n0.1,2,0,2,3\n", "row 3: 'etch' shifts design variables"),
        ("status," + HEADER + "maybe,1,0,2,3\n", "row 2: the status 'maybe' is unknown"),
        ("component," + HEADER + "a,1,0,2,3\nb,2,0,2,3\n", "row 3: components 'a' and 'b' both"),
    ],
    ids=range(16),
)
def test_an_unclear_table_imports_nothing(bring, tmp_path, table, words):
    printed = bring(table)
    assert printed.status == 2
    assert printed.err.startswith("hpcrobust: sweep.csv: ")
    assert words in printed.err
    assert not (tmp_path / "new.campaign").exists()


def test_another_answer_at_a_stored_point_needs_a_noisy_solver(bring):
    bring(HEADER + "1,0,2,3\n")
    assert "row 3: it has the inputs of evaluation 0" in bring(HEADER + "2,0,2,3\n1,0,4,3\n").err
    assert len(stored()) == 1
    bring(HEADER + "1,0,4,3\n1,0,4,3\n", SINGLE.replace("outputs", 'noise = "fit"\noutputs'))
    assert [outputs["gain"] for _, _, outputs in stored()] == [2, 4, 4]


def test_ignore(bring):
    table = "light,status," + HEADER + "1.55,maybe,1,0,2,3\n"
    assert "simulator needs it" in bring(table, options="--ignore gap").err
    assert bring(table, options="--ignore light --ignore status").status == 0


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
@pytest.mark.parametrize(
    ("study", "runs"), [(SINGLE, as_simulator(RUNS[:2])), (SYSTEM, RUNS)], ids=["single", "system"]
)
def test_export_then_import_gives_the_same_numbers(bring, tmp_path, capsys, study, runs, suffix):
    old_campaign(tmp_path, study, runs)
    assert command(capsys, f"export old.campaign all.{suffix}").status == 0
    assert "Left out 1 unfinished run(s)" in bring(f"all.{suffix}", study).out
    assert stored() == runs
    assert "Imported 0" in command(capsys, f"import old.toml all.{suffix}").out


def test_the_exported_columns(tmp_path, capsys):
    old_campaign(tmp_path, SINGLE, as_simulator(RUNS[1:2]))
    command(capsys, "export old.toml all.csv")
    assert (tmp_path / "all.csv").read_text(encoding="utf-8").splitlines() == [
        "id,status,gap,depth,gain,loss,light,label,origin,seconds,reason",
        "0,failed,1.234,0.5,,,0.635,'=café,imported,,imported as failed",
        "99,pending,1.234,0.5,,,0.635,'=café,proposed,,",
    ]
    assert "should end in .csv" in command(capsys, "export old.campaign old.toml").err
    assert "is not a campaign" in command(capsys, "export absent all.csv").err


def test_a_users_names_outrank_the_bookkeeping(bring, tmp_path, capsys):
    study = "design = { id = [0, 1], t = [0, 1], T = [0, 1] }\n"
    study += "simulator.outputs = 'status'\nobjective.minimize = 'status'"
    point = {"id": 0.5, "t": 0.25, "T": 0.75}
    runs = [("simulator", point, {"status": 2}), ("simulator", point, None)]
    old_campaign(tmp_path, study, runs)
    command(capsys, "export old.campaign all.csv")
    with (tmp_path / "all.csv").open() as file:
        assert next(csv.reader(file))[:6] == ["_id", "_status", "id", "t", "T", "status"]
    assert "columns" not in bring("all.csv", study).out
    assert stored() == runs


def test_a_sweep_of_one_component_needs_no_component_column(bring):
    assert bring("depth,loss\n0.5,2\n", SYSTEM).status == 0
    assert stored() == [("bend", {"depth": 0.5}, {"loss": 2})]
    assert "could be a run of coupler or bend" in bring(HEADER + "1,0,2,3\n", SYSTEM).err


@pytest.mark.parametrize("source", ["old.campaign", "all.csv"])
def test_components_are_matched_by_name(bring, tmp_path, capsys, source):
    old_campaign(tmp_path, SYSTEM, RUNS)
    command(capsys, "export old.campaign all.csv")
    larger = SYSTEM.replace("bend", "taper").replace("inner =", 'third = { gap = "g1" }, inner =')
    assert "Left out components that this study lacks: bend." in bring(source, larger).out
    assert stored() == RUNS[:2]


@pytest.mark.parametrize("source", ["old.campaign", "all.csv"])
def test_a_component_serves_a_lone_simulator(bring, tmp_path, capsys, source):
    old_campaign(tmp_path, SYSTEM, RUNS)
    command(capsys, "export old.campaign all.csv")
    assert bring(source).status == 0
    assert stored() == as_simulator(RUNS[:2])


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ("0.635", "1.55", "evaluation 0: 'light' was 0.635 and is 1.55 in this study"),
        ("light = 0.635", "", "'light' was 0.635 and is not set"),
        ("light = 0.635", "light = 0.635\nmesh = 2", "'mesh' was not set and is 2"),
        ("depth = [0, 1]", "", "'depth' was 0.3333333333333333 and is not set"),
        ("depth = [0, 1]", "deep = [0, 1]", "simulator has no input 'deep'. Did you mean 'depth'?"),
        ('"loss"]', '"cost"]', "simulator has no output 'cost'"),
    ],
)
def test_results_made_under_other_conditions_are_refused(bring, tmp_path, before, after, words):
    old_campaign(tmp_path, SINGLE, as_simulator(RUNS[:2]))
    printed = bring("old.campaign", SINGLE.replace(before, after))
    assert (printed.status, words in printed.err) == (2, True), printed.err
    assert not (tmp_path / "new.campaign").exists()


def test_a_campaign_in_another_unit_is_refused(tmp_path, bring):
    old_campaign(tmp_path, SINGLE, as_simulator(RUNS[:1]))
    assert (
        "'gap' in µm, and this study in mm" in bring("old.campaign", SINGLE.replace("µm", "mm")).err
    )


def test_a_constant_may_be_ignored_or_become_a_variable(bring, tmp_path):
    old_campaign(tmp_path, SINGLE, as_simulator(RUNS[:1]))
    study = SINGLE.replace("light = 0.635\n", "").replace("depth =", "light = [0.6, 0.7]\ndepth =")
    study = study.replace("café", "tea").replace("outputs", 'command = "other"\noutputs')
    bring("old.campaign", study, "--ignore label --same-solver")
    assert stored() == [("simulator", {**RUNS[0][1], "light": 0.635}, RUNS[0][2])]


PLAIN = "design = { x = [1, 2], w = [1, 2] }\nsimulator.outputs = 'y'\nobjective.minimize = 'y'"
SWEPT = ["1.2,1.4,7.31", "1.5,1.9,6.84", "1.8,1.1,7.02"]


def table(header, marks, *more):
    """The three runs of SWEPT, each in its mark at {}, and then more rows."""
    marks = [marks.replace("N", str(n)) for n in "123"] if isinstance(marks, str) else marks
    return "\n".join([header, *map(str.format, marks, SWEPT), *more]) + "\n"


@pytest.mark.parametrize(
    ("text", "note", "failed"),
    [
        (table("run,x,w,y", "N,{}", "Min,1.2,1.1,6.84", "Max,1.8,1.9,7.31"), "rows 5, 6", 0),
        (table("run,x,w,y", "N,{}", "Mean of 3 runs,1.5,1.467,7.057"), "summary row(s): row 5", 0),
        (table("run,x,w,y", "N,{}", "Mittelwert,1.5,1.467,7.057"), "summary row(s): row 5", 0),
        (table("run,x,w,y", "runN,{}", "Max,1.8,1.9,7.31"), "summary row(s): row 5", 0),
        (table("x,w,y,note", "{},", "4.5,4.4,21.17,Total"), "summary row(s): row 5", 0),
        (table("x,w,y", "{}", "4.5,4.4,21.17"), "summary row(s): row 5", 0),
        (table("x,w,y", "{}", "Average,,7.057"), "summary row(s): row 5", 0),
        (table("run,x,w,y", "N,{}", "# 4,1.9,1.5,0.02"), "commented out: row 5", 0),
        (table("% f,x,w,y", "2.4,{}", "%2.4,1.9,1.5,0.02"), "commented out: row 5", 0),
        (table("x,w,y", "{}", "#1.9,1.5,0.02").replace(",", " "), "commented out: row 5", 0),
        (table("run,x,w,y", "#N,{}"), "lacks: run", 0),
        (table("corner,x,w,y", ["min,{}", "typ,{}", "max,{}"]), "lacks: corner", 0),
        (table("x,w,y,state", "{},solid"), "lacks: state", 0),
        (table("%eval_id,interface,x,w,y", "N,NO_ID,{},").replace(",", "   "), "interface", 0),
        (
            table(
                "x,w,y,state", "{},COMPLETE", "1,1,19,PRUNED", "1,2,,FAIL", ",,,FAIL", ",,,WAITING"
            ),
            "2 unfinished run(s): rows 5 (PRUNED), 8 (WAITING)",
            1,
        ),
        (
            table("trial_status,x,w,y", "COMPLETED,{}", "EARLY_STOPPED,1,1,9", "ABANDONED,1,2,9"),
            "rows 5 (EARLY_STOPPED), 6 (ABANDONED)",
            0,
        ),
        (table("State,x,w,y", "finished,{}", "killed,1,1,9", "crashed,1,2,9"), "5 (killed)", 1),
    ],
    ids=range(17),
)
def test_only_finished_runs_become_results(bring, text, note, failed):
    printed = bring(text, PLAIN)
    assert note in printed.out, printed
    assert [outputs for *_, outputs in stored()] == [
        *({"y": y} for y in (7.31, 6.84, 7.02)),
        *[None] * failed,
    ]


def test_the_centre_of_a_sweep_is_no_summary(bring):
    bring("run,x,w,y\n1,1,1,2\n2,1,2,3\n3,2,1,3\n4,2,2,4\n5,1.5,1.5,3\n", PLAIN)
    assert len(stored()) == 5


ARRAYS = """
design.x = [0, 1]
axes.f = { values = [0.1, 20] }
simulator.outputs = { gain = { axis = "f" }, stress = { size = 3 }, one = { size = 1 } }
objective.minimize = "max(gain)"
"""
SPECTRA = {"gain": [1 / 3, -1e-300], "stress": [1.234, 0.1 + 0.2, 1e22], "one": [2.0]}
ARRAY_RUNS = [("simulator", {"x": 0.5}, SPECTRA), ("simulator", {"x": 0.25}, None)]


@pytest.mark.parametrize("source", ["all.csv", "all.tsv", "all.xlsx", "old.campaign"])
def test_arrays_are_carried_exactly_and_only_onto_their_own_shape(bring, tmp_path, capsys, source):
    old_campaign(tmp_path, ARRAYS, ARRAY_RUNS)
    command(capsys, f"export old.campaign {source}")
    for before, after, name in (
        ("20]", "30]", "gain"),
        ("= 3", "= 2", "stress"),
        ("= 3", "= 4", "stress"),
    ):
        printed = bring(source, ARRAYS.replace(before, after))
        assert (printed.status, name in printed.err) == (2, True), printed
    assert "columns" not in bring(source, ARRAYS).out
    assert stored() == ARRAY_RUNS
    assert "had 2 of them already" in bring(source, ARRAYS).out


def test_other_programs_arrays(bring):
    header = "x,gain,stress_1,stress_2,stress_3,one[0]\n"
    assert "'gain' holds 1 value(s)" in bring(header + "0.5,[1],3,4,5,6\n", ARRAYS).err
    assert "but 'stress' is 9.0" in bring(header + '1,"1 2",3,4,5,6\n1,"1 2",3,9,5,6\n', ARRAYS).err
    bring(header + '0.5,"[1, 2]",3,4,5,6\n1,"[1, nan]",3,4,5,6\n', ARRAYS)
    assert [run[2] for run in stored()] == [{"gain": [1, 2], "stress": [3, 4, 5], "one": [6]}, None]


def test_an_elements_number_is_no_unit(bring):
    study = 'design.x = [1, 2]\nsimulator.outputs.y = { size = 2, unit = "m" }\n'
    study += 'objective.minimize = "max(y)"'
    assert "'y[1]' is in mm" in bring("x,y[0],y[1] (mm)\n1,2,3\n", study).err
    assert not bring("x,y[0],y[1] (m)\n1,2,3\n", study).err
