import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from browser import open_browser
from known_answers import KINDS, START, bowl, erring, failed, store_campaign, tables, tilted
from small_studies import command
from tools import require

import hpcrobust
from hpcrobust import CampaignError, InputError, plots
from hpcrobust.campaign.store.rows import PastAttempt, Row
from hpcrobust.report.usage import AttemptSpan, close_pauses

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

AWKWARD = '</td><script>console.error(1)</script> $\\bad{$ & "µ" 长 {{ 7*7 }} \x1b[31m\x07'
SHOWN = AWKWARD[: AWKWARD.index(" \x1b")]


def report(capsys, folder):
    assert command(capsys, "report", folder).status == 0
    return (folder / "report.html").read_text("utf-8")


def plot_texts(page):
    images = re.findall(r"(?s)<svg.*?</svg>", page)
    return [" ".join(ElementTree.fromstring(i).itertext()) for i in images]


def eventful(row):
    if row.id == 5:
        lost = PastAttempt("5-a", START - 3 * 3600, START, "node-7", "preempted")
        return replace(row, earlier=(lost,))
    return failed(row, AWKWARD) if row.id == 9 else row


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"worst case", "maximum", "constrained"}))
def test_every_kind_of_study_has_a_result_and_a_report(kind, tmp_path, capsys):
    folder = store_campaign(tmp_path / "c", *KINDS[kind], runs=12)
    data = json.loads(command(capsys, "result --json", folder).out, parse_constant=pytest.fail)
    assert data["design"].keys() == KINDS[kind][0]["design"].keys()
    page = report(capsys, folder)
    with_margins = kind in ("chance", "truncated")
    assert len(plot_texts(page)) == (
        4 if kind == "nominal" else 7 + ("array" in kind) + with_margins
    )
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r"(?s)<svg.*?</svg>", "", page))


def test_thirty_variables(tmp_path, capsys):
    data = tables(design=erring(30, tolerance=0.02), uncertain=None)
    profiles = plot_texts(report(capsys, store_campaign(tmp_path / "c", data, bowl, runs=6)))[1]
    assert all(f"x{i}" in profiles.split() for i in range(30))


@pytest.mark.parametrize(
    ("runs", "edit", "words", "plots"),
    [
        (0, None, "No result yet", 0),
        (2, lambda row: row, "No result yet", 1),
        (120, failed, "Commonest reasons", 1),
        (8, lambda r: replace(r, origin="imported", started=None, ended=None), "8 imported", 6),
        (8, lambda r: Row(r.id, r.component, r.inputs) if r.id > 2 else r, "3 of its budget", 7),
    ],
    ids=["empty", "too early", "all failed", "imported", "unfinished"],
)
def test_campaigns_in_every_state(runs, edit, words, plots, tmp_path, capsys):
    page = report(capsys, store_campaign(tmp_path / "c", *KINDS["worst case"], runs, edit))
    assert words in page and len(plot_texts(page)) == plots


def test_chromium_shows_it_offline_with_users_text_as_text(tmp_path, capsys):
    program = require("chromium")
    data = tables(
        {"unit": AWKWARD, "constraints": ["g < 0.3"]},
        design={"x": {"range": [0, 1], "tolerance": 0.01, "unit": "$/m$ <b>"}},
    )
    folder = store_campaign(tmp_path / "<i>$c", data, tilted, edit=eventful)
    assert "x ($/m$ <b>)" in plot_texts(report(capsys, folder))[1]
    faulty = tmp_path / "faulty.html"
    faulty.write_text('<img src="absent.png"><script>console.error("heard")</script>')
    with open_browser(program, tmp_path / "profile") as browser:
        assert browser.visit(folder / "report.html") == ([], [])
        assert (
            browser.evaluate("[...document.querySelectorAll('svg')].map(i => i.clientHeight > 50)")
            == [True] * 7
        )
        assert browser.evaluate("document.querySelectorAll('script, b, i').length") == 0
        text = browser.evaluate("document.body.innerText")
        # The same checks do notice a page that fetches and complains.
        assert all(browser.visit(faulty))
    assert "<i>$c" in text and text.index("Best worst case of f") < text.index("The worst case of")
    assert re.search(rf"^9\t.*\t{re.escape(SHOWN)}$", text, re.MULTILINE)
    assert "lost: preempted\t1\t3.0 h" in text
    shown = command(capsys, "result", folder).out
    assert SHOWN in " ".join(shown.split()) and "\x1b" not in shown
    assert "<script>" not in hpcrobust.load(folder)._repr_html_()


def test_output_goes_where_it_is_told_and_spares_other_files(tmp_path, capsys):
    folder = store_campaign(tmp_path / "c", *KINDS["nominal"], runs=0)
    for _ in range(2):
        assert command(capsys, "report", folder, "--output", tmp_path / "new" / "page").status == 0
    before = (folder / "campaign.json").read_bytes()
    for path in (folder, folder / "campaign.json", folder / "campaign.json" / "page.html"):
        printed = command(capsys, "report", folder, "--output", path)
        assert printed.status == 2 and str(path) in printed.err
    assert (folder / "campaign.json").read_bytes() == before


def test_plots_from_python(tmp_path):
    result = hpcrobust.load(store_campaign(tmp_path / "c", *KINDS["worst case"], runs=12))
    for name in set(plots.__all__) - {"arrays", "margins", "front"}:
        assert getattr(plots, name)(result)._repr_png_().startswith(b"\x89PNG")
    curve = plots.profiles(result).axes[0].lines[0].get_ydata()
    assert curve.min() == pytest.approx(result.value)
    nominal = hpcrobust.load(store_campaign(tmp_path / "n", *KINDS["nominal"], runs=8))
    with pytest.raises(InputError, match="nothing varies"):
        plots.response(nominal)
    with pytest.raises(InputError, match="needs constraints"):
        plots.margins(result)
    chance = hpcrobust.load(store_campaign(tmp_path / "p", *KINDS["chance"], runs=12))
    assert plots.margins(chance)._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="no array"):
        plots.arrays(nominal)
    with pytest.raises(InputError, match=r"hpcrobust\.load"):
        plots.profiles("c")
    with pytest.raises(CampaignError, match="too few runs"):
        plots.profiles(hpcrobust.load(store_campaign(tmp_path / "e", *KINDS["nominal"], runs=1)))


def test_arrays_are_drawn_with_their_limits_and_the_solvers_points(tmp_path):
    data, _ = KINDS["array"]
    (tmp_path / "solver.py").write_text(
        "def solve(v):\n"
        "    f = (v['x'] - 0.5) ** 2 + 0.4 * v['x'] * v['u']\n"
        "    return {'r': [f - (a - 0.5) ** 2 for a in v['along']], 's': [v['x'], 0.1 * v['u']]}"
    )
    simulator = data["simulator"] | {"python": "solver.py:solve"}
    data = data | {"simulator": simulator, "run": {"budget": 20, "method": "lhs"}}
    result = hpcrobust.run(hpcrobust.Study.from_dict(data, tmp_path), tmp_path / "c")

    def drawn(axes):
        return {each.get_label(): each for each in [*axes.lines, *axes.collections]}

    r, s = plots.arrays(result).axes
    assert drawn(r).keys() == {"nominal", "builds"} and "limit" in drawn(s)
    assert (r.get_xlabel(), s.get_xlabel()) == ("along (m)", "element")
    check = result.verify(scenarios=2)
    (points,) = (p for name, p in drawn(plots.arrays(result).axes[0]).items() if "solver" in name)
    assert points.get_ydata().max() == check.measured


def test_the_timeline_leaves_out_only_pauses_in_which_nothing_ran():
    times = [(0, 1000), (5, 15), (900, 910), (9000, 9010), (9020, 9030)]
    starts, pauses = close_pauses([AttemptSpan("w", *ends, "done") for ends in times])
    assert (starts.tolist(), pauses.tolist()) == ([0, 5, 900, 1000, 1020], [1000])
