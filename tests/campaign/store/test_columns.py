"""Arrays, text, levels and gradients come back exactly from the journal and from samples.zarr."""

import math
from dataclasses import replace

import numpy as np
import pytest
import xarray
from toy import file_contents

from hpcrobust import CampaignError, InputError, Study
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import Row

pytestmark = pytest.mark.filterwarnings("error")
# So long that 32 rows fill a chunk.
COUNT = 1000
AXIS = {"range": [400, 700], "count": COUNT, "unit": "nm"}
OUTPUTS = {"r": {"axis": "w", "bounds": [0, math.inf]}, "stress": {"size": 1}, "status": {}}


def study_of(system=False, axis=AXIS, **outputs):
    solver = {"outputs": OUTPUTS | outputs}
    return Study.from_dict(
        {
            "design": {"x": [0, 1], "metal": [0, 1]},
            "axes": {"w": axis},
            **({"components": {"part": solver}} if system else {"simulator": solver}),
            "objective": {"minimize": "max(r)"},
        }
    )


def row(number, component="simulator", **fields):
    spectrum = np.random.default_rng(number).random(COUNT).tolist()
    outputs = {"r": spectrum, "stress": [number / 7], "status": 0.1 + 0.2}
    made = Row(number, component, {"x": number / 3, "metal": 0.5}, "proposed", "done", outputs)
    return replace(made, **fields)


def assert_both_copies_hold(folder, rows, caplog):
    assert list(Campaign.read(folder).rows) == rows
    with edit_campaign(folder):
        assert not caplog.text
    (folder / "journal").unlink()
    assert list(Campaign.read(folder).rows) == rows


@pytest.mark.parametrize("component", ["simulator", "part"])
def test_an_array_lies_along_its_axis(tmp_path, caplog, component):
    study = study_of(system=component == "part")
    rows = [row(number, component) for number in range(40)]
    rows += [row(40, component, status="failed", outputs={})]
    with edit_campaign(tmp_path, study) as campaign:
        for change in ([replace(rows[0], status="pending", outputs={})], rows[:35], rows[35:]):
            campaign.store.commit(change)
            campaign.store.flush()
    samples = xarray.open_zarr(tmp_path / "samples.zarr", group=component * study.is_system)
    assert set(samples.data_vars) == {"x", "metal", *OUTPUTS}
    assert (samples.r.dims, samples.stress.shape) == (("evaluation", "w"), (41, 1))
    assert tuple(samples.w.values) == study.axes["w"].points
    assert samples.w.attrs["units"] == "nm"
    assert samples.r.sel(evaluation=39, w=700) == rows[39].outputs["r"][-1]
    assert np.isnan(samples.r[40]).all()
    assert_both_copies_hold(tmp_path, rows, caplog)


@pytest.mark.parametrize("levels", [("coarse", "1"), (0, 2.5)])
def test_text_levels_and_gradients(tmp_path, caplog, levels):
    gradients = {"r": {"x": row(9).outputs["r"]}, "status": {"x": 0.0}}
    metals = ["=A1", "nan", "", "Ti–6Al, “aged”\n"]
    rows = [row(n, inputs={"x": n, "metal": metal}) for n, metal in enumerate(metals)]
    rows[1] = replace(rows[1], level=levels[0])
    rows[2] = replace(rows[2], level=levels[1], gradients=gradients)
    with edit_campaign(tmp_path, study_of()) as campaign:
        for each in rows:
            campaign.store.commit([each])
            campaign.store.flush()
    samples = xarray.open_zarr(tmp_path / "samples.zarr")
    assert samples.metal.values.tolist() == metals
    assert samples["_level"].values.tolist()[1:3] == list(levels)
    slopes = samples["_gradient_r"].sel(evaluation=2)
    assert slopes.sel(_input="x").values.tolist() == gradients["r"]["x"]
    assert np.isnan(slopes.sel(_input="metal")).all()
    assert_both_copies_hold(tmp_path, rows, caplog)


def test_a_lost_chunk_of_an_array_costs_only_its_own_rows(tmp_path):
    with edit_campaign(tmp_path, study_of()) as campaign:
        campaign.store.commit([row(number) for number in range(40)])
    (tmp_path / "samples.zarr/r/c/1/0").unlink()
    (tmp_path / "journal").unlink()
    with pytest.raises(CampaignError, match=" 8 evaluations are damaged"):
        Campaign.read(tmp_path)


def test_a_row_that_does_not_fit_never_reaches_the_journal(tmp_path):
    with edit_campaign(tmp_path, study_of()) as campaign:
        arrays = {name: np.asarray(value) for name, value in row(0).outputs.items()}
        (imported,) = campaign.store.add_imported([("simulator", row(0).inputs, arrays)])
        for words, fields in {
            "'r' should be a list of 1000 numbers": {"outputs": {"r": [1.0]}},
            "'stress' should be a list of 1 numbers": {"outputs": {"stress": 1.0}},
            "'status' should be one number": {"outputs": {"status": [1.0]}},
            "derivative of 'r' by 'x' should be a list": {"gradients": {"r": {"x": 1.0}}},
            "derivative of 'status' by 'y'": {"gradients": {"status": {"y": 1.0}}},
            "'metal' is text in one run": {"inputs": {"x": 0, "metal": "steel"}},
        }.items():
            with pytest.raises(ValueError, match=words):
                campaign.store.commit([row(1, **fields)])
    assert Campaign.read(tmp_path).rows == (imported,)
    assert imported.outputs == row(0).outputs


@pytest.mark.parametrize("origin", ["proposed", "imported"])
def test_another_axis_or_size_is_refused(tmp_path, origin):
    with edit_campaign(tmp_path, study_of()) as campaign:
        campaign.store.commit([row(0, origin=origin)])
    before = file_contents(tmp_path / "samples.zarr")
    for words, changed in {
        r"axes\.w: changed .*its point 400\.0 is now 401\.0": study_of(
            axis=AXIS | {"range": [401, 700]}
        ),
        "from 1000 to 5 points": study_of(axis=AXIS | {"count": 5}),
        r"outputs\.stress: changed .*'1 elements' to '2 elements'": study_of(stress={"size": 2}),
        "'1 elements' to 'a number'": study_of(stress={}),
        "'1000 elements along w' to '1000 elements'": study_of(r={"size": COUNT}),
    }.items():
        with pytest.raises(InputError, match=words), edit_campaign(tmp_path, changed):
            pass
    assert file_contents(tmp_path / "samples.zarr") == before
    same = study_of(axis={"values": study_of().axes["w"].points}, r={"axis": "w", "size": COUNT})
    with edit_campaign(tmp_path, same.updated("simulator", max_parallel=2)) as campaign:
        assert list(campaign.store.rows.values()) == [row(0, origin=origin)]


def test_a_size_may_be_mended_until_a_run_has_worked(tmp_path):
    with edit_campaign(tmp_path, study_of()) as campaign:
        campaign.store.commit([row(0, status="failed", outputs={})])
    with edit_campaign(tmp_path, study_of(axis=AXIS | {"count": 5})) as campaign:
        assert not campaign.store.rows
    assert xarray.open_zarr(tmp_path / "samples.zarr").r.shape == (0, 5)
