import math
import shutil
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from toy import file_contents

from hpcrobust import CampaignError, InputError, Study
from hpcrobust.campaign.status import read_status
from hpcrobust.campaign.store.campaign import Campaign
from hpcrobust.campaign.store.editing import edit_campaign
from hpcrobust.campaign.store.rows import PastAttempt, Row

pytestmark = pytest.mark.filterwarnings("error")
STUDY = Study.from_dict(
    {
        "design": {"t": {"range": [0, 1], "unit": "um"}, "T": [0, 1], "id": [0, 1]},
        "simulator": {"outputs": ["status"]},
        "objective": {"minimize": "status"},
    }
)


def row(number, status="done"):
    inputs = {"t": number / 7, "T": 1 / (number + 3), "id": 0.1 + 0.2}
    outputs = {"status": math.pi * number} if status == "done" else {}
    lost = (PastAttempt(f"{number}-ab", 1.5, 2.5, "job 7", "preempted"),) * (number % 2)
    reason = "it says “no”\n" * (status == "failed")
    return Row(
        number, "simulator", inputs, "proposed", status, outputs, reason, 3.5, 4.5, "w", lost
    )


def fill(folder, count=600):
    rows = (*map(row, range(count - 2)), row(count - 2, "failed"), row(count - 1, "pending"))
    with edit_campaign(folder, STUDY) as campaign:
        campaign.store.commit(rows, {"stream": 0.1 + 0.2})
    return rows


def assert_holds(folder, rows):
    assert Campaign.read(folder).rows == tuple(rows)
    for consolidated in (None, False):
        samples = xarray.open_zarr(folder / "samples.zarr", consolidated=consolidated)
        assert samples.evaluation.values.tolist() == [r.id for r in rows]
        assert samples["t"].values.tolist() == [r.inputs["t"] for r in rows]
        outputs = [r.outputs.get("status", math.nan) for r in rows]
        np.testing.assert_array_equal(samples["status"], outputs)


def test_xarray_sees_one_variable_for_each_input_and_output(tmp_path):
    rows = fill(tmp_path)
    assert_holds(tmp_path, rows)
    samples = xarray.open_zarr(tmp_path / "samples.zarr")
    assert set(samples.data_vars) == {"t", "T", "id", "status"}
    assert samples["t"].attrs["units"] == "um"
    assert samples.to_dataframe()["_status"].tolist() == [r.status for r in rows]
    assert samples.attrs["format_version"] == 3


def test_a_system_has_a_group_for_each_component(tmp_path):
    components = {
        "a": {"inputs": ["x"], "outputs": ["f"]},
        "b": {"inputs": ["y"], "outputs": ["g"]},
    }
    design = {"x": [0, 1], "y": [0, 1]}
    study = Study.from_dict(
        {"design": design, "components": components, "objective": {"minimize": "f + g"}}
    )
    results = [("b", {"y": 0.5}, {"g": 2}), ("a", {"x": 0.1}, None), ("b", {"y": 1}, {"g": 3})]
    with edit_campaign(tmp_path, study) as campaign:
        rows = campaign.store.add_imported(results)
    b = xarray.open_zarr(tmp_path / "samples.zarr", group="b")
    assert (b.evaluation.values.tolist(), b.g.values.tolist()) == ([0, 2], [2, 3])
    assert np.isnan(xarray.open_zarr(tmp_path / "samples.zarr", group="a").f).all()
    (tmp_path / "journal").unlink()
    assert list(Campaign.read(tmp_path).rows) == rows


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def lengthen(path):
    zarr.open_array(path).resize((700,))


def empty(path):
    path.write_bytes(b"")


@pytest.mark.parametrize(
    ("damage", "name"),
    [
        *((damage, "samples.zarr/t/c/0") for damage in (truncate, flip_a_bit, empty, Path.unlink)),
        *((damage, "journal") for damage in (truncate, flip_a_bit, empty, Path.unlink)),
        (truncate, "samples.zarr/_status/c/1"),
        (truncate, "samples.zarr/zarr.json"),
        (truncate, "samples.zarr/T/zarr.json"),
        (lengthen, "samples.zarr/t"),
        (shutil.rmtree, "samples.zarr"),
    ],
)
def test_either_copy_mends_the_other(tmp_path, caplog, damage, name):
    rows = fill(tmp_path)
    damage(tmp_path / name)
    assert Campaign.read(tmp_path).rows == rows
    assert read_status(tmp_path).done == 598
    with edit_campaign(tmp_path) as campaign:
        assert campaign.store.checkpoint.state == {"stream": 0.1 + 0.2}
    if "/c/" in name or name == "journal":
        assert "was damaged" in caplog.text
    assert_holds(tmp_path, rows)
    (tmp_path / "journal").unlink()
    assert Campaign.read(tmp_path).rows == rows


def test_a_sound_store_is_not_called_damaged(tmp_path, caplog):
    with edit_campaign(tmp_path, STUDY) as campaign:
        for number in range(3):
            for status in ("pending", "done"):
                campaign.store.commit([row(number, status)])
                campaign.store.flush()
    with edit_campaign(tmp_path):
        assert not caplog.text


@pytest.mark.parametrize("damage", [truncate, flip_a_bit, Path.unlink])
def test_damage_to_both_copies_is_reported_and_nothing_is_written(tmp_path, damage):
    fill(tmp_path)
    damage(tmp_path / "samples.zarr/status/c/0")
    (tmp_path / "journal").unlink()
    before = file_contents(tmp_path / "samples.zarr")
    with pytest.raises(CampaignError, match="512 evaluations are damaged"), edit_campaign(tmp_path):
        pass
    assert file_contents(tmp_path / "samples.zarr") == before


def write_until(folder, step, on_kill):
    """Write rows, and call on_kill(committed) at this line of the store's code. Count the lines."""
    committed, lines = {}, 0

    def trace(frame, event, _):
        nonlocal lines
        if not frame.f_code.co_filename.endswith(("files.py", "journal.py", "store/store.py")):
            return None
        lines += event == "line"
        if lines == step and event == "line":
            on_kill(dict(committed))
        return trace

    with edit_campaign(folder, STUDY):
        pass
    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        with edit_campaign(folder) as campaign:
            for change in ([row(0, "pending"), row(1, "pending")], [row(1)], [row(0), row(2)]):
                campaign.store.commit(change)
                committed.update((r.id, r) for r in change)
                campaign.store.flush()
    finally:
        sys.settrace(previous)
    return lines


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    return write_until(tmp_path_factory.mktemp("steps"), -1, None)


@settings(max_examples=25)
@given(random=st.randoms(use_true_random=True), torn=st.binary(max_size=40))
def test_every_committed_row_survives_a_kill_at_any_line(steps, random, torn):
    # A copy of the folder made between two lines is just what a kill there would leave.
    with tempfile.TemporaryDirectory() as scratch:
        left, committed = Path(scratch, "left"), {}

        def kill(rows):
            committed.update(rows)
            shutil.copytree(Path(scratch, "live"), left)

        write_until(Path(scratch, "live"), random.randint(1, steps), kill)
        with (left / "journal").open("ab") as journal:
            journal.write(torn.replace(b"\n", b""))
        xarray.open_zarr(left / "samples.zarr").load()  # even before it is mended
        with edit_campaign(left) as campaign:
            found = dict(campaign.store.rows)
            campaign.store.commit([row(9)])
        assert {path.parent.name for path in left.rglob("*.partial")} <= {"lock"}
        for number, before in committed.items():
            assert found[number] in (before, row(number))
        assert all(r in (row(r.id), row(r.id, "pending")) for r in found.values())
        assert_holds(left, [*found.values(), row(9)])


def test_readers_see_whole_rows_while_the_writer_works(tmp_path):
    with edit_campaign(tmp_path, STUDY) as campaign:

        def write():
            for number in range(40):
                campaign.store.commit([row(number)])
                campaign.store.flush()

        writer, seen = threading.Thread(target=write), [0]
        writer.start()
        while writer.is_alive() or seen[-1] < 40:
            seen.append(read_status(tmp_path).done)
            rows = Campaign.read(tmp_path).rows
            assert rows == tuple(map(row, range(len(rows))))
            assert len(rows) >= seen[-1] >= seen[-2]


def test_somebody_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "evaluations").mkdir()
    with pytest.raises(InputError, match="no campaign"), edit_campaign(tmp_path, STUDY):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["evaluations"]
